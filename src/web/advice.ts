// The library's errors name its options. The page shows the labels of its own controls in their place.
import { type AnywireError, type Mention, reword } from '../index.ts'

type Control = HTMLInputElement | HTMLSelectElement

/** For an option whose control has another name. The first of these that the form has is used. */
const CONTROL_NAMES: Record<string, string[]> = {
  cipherSuites: ['legacy'],
  'cipherSuites.legacy': ['legacy'],
  encryption: ['encryption', 'start'],
  groups: ['group'],
  host: ['host', 'url'],
  identity: ['cert'],
  redirect: ['follow'],
  versions: ['version'],
}

/** By the name of a list, for an option's value that the list spells in another way. */
const CHOICES: Record<string, Record<string, string>> = {
  http2: { true: 'offer', false: '' },
  start: { starttls: 'smtp' },
}

/** An error's message in the form's terms. Each control that it names is unfolded, so that the reader can find it. */
export function inPageTerms(error: AnywireError, form: HTMLFormElement): string {
  const message = reword(error, (mention) => {
    const original = error.message.slice(mention.start, mention.end)
    const control = controlFor(mention.option, form)
    if (!control) return `${original} (in code only)`
    control.closest('details')?.setAttribute('open', '')
    const text = mention.kind === 'remedy' ? instruction(control, mention) : setting(control, mention)
    return /^[A-Z]/.test(original) ? text.charAt(0).toUpperCase() + text.slice(1) : text
  })
  // A message about encryption may go on to list the other modes by their values.
  const modes = error.mentions.some(({ option }) => option === 'encryption') && controlFor('encryption', form)
  return modes ? message.replace(/'(\w+)'/g, (quoted, mode: string) => choiceOf(modes, mode) ?? quoted) : message
}

function controlFor(option: string, form: HTMLFormElement): Control | undefined {
  return (CONTROL_NAMES[option] ?? [option])
    .map((name) => form.elements.namedItem(name))
    .find((control) => control instanceof HTMLInputElement || control instanceof HTMLSelectElement)
}

/** Such as: “Name check” set to “Strict”. */
function setting(control: Control, { value }: Mention): string {
  if (control.name === 'ca') return 'the CA file under “Trust”'
  const choice = choiceOf(control, value)
  return choice ? `${labelOf(control)} set to ${choice}` : labelOf(control)
}

/** Such as: set “Name check” to “Strict”. */
function instruction(control: Control, { value }: Mention): string {
  const label = labelOf(control)
  if (control.type === 'checkbox') return `${control.name === 'follow' ? 'untick' : 'tick'} ${label}`
  if (control.type === 'file') return `choose it under ${label}`
  if (control instanceof HTMLInputElement) return `fill in ${label}`
  // Of several advised values, a list can hold only the first.
  const choice = choiceOf(control, value?.split(',')[0])
  return choice ? `set ${label} to ${choice}` : `change ${label}`
}

function labelOf(control: Control): string {
  return `“${control.labels?.[0]?.textContent}”`
}

function choiceOf(control: Control, value: string | undefined): string | undefined {
  if (value === undefined || !(control instanceof HTMLSelectElement)) return undefined
  const wanted = CHOICES[control.name]?.[value] ?? value
  const choice = Array.from(control.options).find((each) => each.value === wanted)
  return choice && `“${choice.text}”`
}
