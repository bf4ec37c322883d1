// Builds a form's controls, and reads their values.
import { type Attributes, button, type Child, element } from './dom.ts'

/** These features are off, so that the browser neither stores what is typed nor sends it to a spelling service. */
const PRIVATE = { autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false' }

let lastId = 0

export function input(label: string, name: string, attributes: Attributes = {}): HTMLElement {
  return field(label, element('input', { name, ...PRIVATE, ...attributes }))
}

export function hostAndPort(example: string, port: number): HTMLElement {
  return element(
    'div',
    { class: 'row address' },
    input('Host', 'host', { required: true, placeholder: example }),
    input('Port', 'port', { required: true, type: 'number', min: '1', max: '65535', value: String(port) }),
  )
}

/** Makes the port follow a list's choice, unless the user has typed a port that none of the choices uses. */
export function followWithPort(address: HTMLElement, list: HTMLElement, ports: Record<string, number>): void {
  list.addEventListener('input', ({ target }) => {
    const port = address.querySelector<HTMLInputElement>('[name=port]')
    if (!port || !(target instanceof HTMLSelectElement)) return
    if (port.value === '' || Object.values(ports).includes(port.valueAsNumber)) port.value = String(ports[target.value])
  })
}

export function textArea(label: string, name: string, attributes: Attributes = {}): HTMLElement {
  return field(label, element('textarea', { name, rows: '3', ...PRIVATE, ...attributes }))
}

/** `choices` are values with their labels. The first is the default. */
export function select(label: string, name: string, choices: (readonly [string, string])[]): HTMLElement {
  const options = choices.map(([value, text]) => element('option', { value }, text))
  return field(label, element('select', { name }, ...options))
}

export function checkbox(label: string, name: string, checked = false): HTMLElement {
  return element('label', { class: 'check' }, element('input', { type: 'checkbox', name, checked }), label)
}

export function filePicker(label: string, name: string, multiple = false): HTMLElement {
  const picker = element('input', { type: 'file', name, multiple })
  const clear = button({ class: 'clear', 'aria-label': `Clear ${label}` }, 'Clear', () => {
    picker.value = ''
    picker.dispatchEvent(new Event('input', { bubbles: true }))
    picker.focus()
  })
  picker.addEventListener('input', () => picker.classList.toggle('filled', picker.value !== ''))
  return field(label, picker, clear)
}

export function row(...fields: Child[]): HTMLElement {
  return element('div', { class: 'row' }, ...fields)
}

export function group(legend: string, ...fields: Child[]): HTMLElement {
  return element('fieldset', {}, element('legend', {}, legend), ...fields)
}

/** Puts the form back to its defaults, and then sets these controls and brings them into view. */
export function fill(form: HTMLFormElement, values: Record<string, string>): void {
  form.reset()
  for (const picker of form.querySelectorAll('.filled')) picker.classList.remove('filled')
  for (const [name, value] of Object.entries(values)) {
    const control = form.elements.namedItem(name)
    if (control instanceof HTMLInputElement && control.type === 'checkbox') control.checked = value !== ''
    else if (control && 'value' in control) control.value = value
    if (control instanceof Element) control.closest('details')?.setAttribute('open', '')
  }
}

/** A control's text as it was typed, or `undefined` if it is empty. */
export function exactText(form: FormData, name: string): string | undefined {
  const value = form.get(name)
  return typeof value === 'string' && value !== '' ? value : undefined
}

/** A control's text without the spaces around it, or `undefined` if nothing is left. */
export function textOf(form: FormData, name: string): string | undefined {
  return exactText(form, name)?.trim() || undefined
}

/** The one of `choices` that a control holds. */
export function choiceOf<Choice>(form: FormData, name: string, choices: readonly Choice[]): Choice | undefined {
  return choices.find((choice) => choice === form.get(name))
}

export function filesOf(form: FormData, name: string): File[] {
  return form.getAll(name).filter((value): value is File => value instanceof File && value.name !== '')
}

export function destinationOf(form: FormData): { host: string; port: number } {
  return { host: textOf(form, 'host') ?? '', port: Number(form.get('port')) }
}

function field(label: string, control: HTMLElement, extra?: Child): HTMLElement {
  control.id = `field-${++lastId}`
  return element('div', { class: 'field' }, element('label', { for: control.id }, label), control, extra)
}
