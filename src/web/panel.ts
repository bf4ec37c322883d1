// Builds one tab of the workbench. It starts and cancels the runs of its form, and shows their results.

import { bridge as openBridge } from '../bridge.ts'
import type { HostAndPort, Transport } from '../index.ts'
import { codeView } from './code-view.ts'
import { button, element } from './dom.ts'
import { failureOf, startCommand } from './failure.ts'
import { fill } from './fields.ts'
import { formatTime } from './format.ts'
import { token } from './server.ts'
import type { Example, Settings } from './settings.ts'
import type { Tool } from './tool.ts'
import { type Outcome, outcomeView, placeholder } from './views.ts'

export function panel(tool: Tool, settings: Settings): HTMLElement {
  const examples = settings.local?.examples[tool.id] ?? []
  const status = element('div', { role: 'status' })
  const [first] = examples
  const tryIt = first && button({}, 'Run a local example', () => choose(first))
  const { title, text } = settings.local || settings.allow.length > 0 ? tool.empty : nowhere(settings)
  const cards = element('div', { class: 'cards' }, placeholder(title, text, tryIt))
  const code = codeView()
  let running: AbortController | undefined
  let chosen: Example | undefined

  const submit = element('button', { class: 'primary' }, tool.action)
  const cancel = button({}, 'Cancel', () => running?.abort())
  const chips = examples.map((example) => exampleButton(example, choose))
  const form = element(
    'form',
    { autocomplete: 'off', 'aria-label': tool.label },
    chips.length > 0 && element('fieldset', {}, element('legend', {}, 'Try a local server'), chipRow(chips)),
    ...tool.fields,
    element('div', { class: 'actions' }, submit),
    reach(settings),
  )

  function showCode(): void {
    code.show(tool.code(new FormData(form)))
  }

  function choose(example: Example): void {
    if (running && example === chosen) return
    chosen = example
    fill(form, example.values)
    showCode()
    void run()
  }

  function setRunning(controller: AbortController | undefined): void {
    // These buttons are about to be removed, so the focus must move elsewhere.
    if ([cancel, tryIt].some((each) => each === document.activeElement)) submit.focus({ preventScroll: true })
    running = controller
    // Setting `disabled` instead would take the focus away from the button.
    submit.ariaDisabled = String(Boolean(controller))
    cards.ariaBusy = String(Boolean(controller))
  }

  async function run(): Promise<void> {
    running?.abort()
    const controller = new AbortController()
    setRunning(controller)
    status.replaceChildren(outcomeView({ tone: 'busy', title: tool.busy }, cancel))
    cards.replaceChildren()
    status.scrollIntoView({ block: matchMedia('(width < 56rem)').matches ? 'start' : 'nearest' })
    const { signal } = controller
    const show = (card: HTMLElement): void => void (running === controller && cards.append(card))
    const bridge = openBridge('/bridge/', { token: async () => token() })
    let destination: HostAndPort | undefined
    const transport: Transport = {
      connect(to, options) {
        destination = 'host' in to ? to : undefined
        return bridge.connect(to, options)
      },
    }
    const start = performance.now()
    const outcome = await tool
      .run(new FormData(form), { transport, signal, show })
      .catch((error: unknown) => (signal.aborted ? cancelled(tool) : failureOf(error, { form, settings, destination })))
    if (running === controller) {
      setRunning(undefined)
      status.replaceChildren(outcomeView(outcome, formatTime(performance.now() - start)))
    }
    await bridge.close()
  }

  for (const starter of [submit, ...chips]) starter.addEventListener('click', ignoreRepeat, { capture: true })
  form.addEventListener('input', showCode)
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    // Pressing again during a run must not send a second message.
    if (!running) void run()
  })
  form.addEventListener('keydown', (event) => {
    if (event.key !== 'Enter') return
    const isShortcut = event.ctrlKey || event.metaKey
    // A key that is held down would start one run after another.
    if (isShortcut || (event.repeat && !(event.target instanceof HTMLTextAreaElement))) event.preventDefault()
    if (isShortcut && !event.repeat) form.requestSubmit()
  })
  fill(form, first?.values ?? {})
  showCode()
  return element('div', { class: 'panel' }, form, element('div', { class: 'results' }, status, cards, code.card))
}

/** A quick run can end between the two clicks of a double click, and the second must not start another. */
function ignoreRepeat(event: MouseEvent): void {
  if (event.detail < 2) return
  event.preventDefault()
  event.stopImmediatePropagation()
}

function nowhere(settings: Settings): Tool['empty'] {
  const command = startCommand(settings, 'example.com:443')
  return { title: 'No server can be reached', text: `Start the workbench again and name one, as in: ${command}` }
}

function cancelled({ id }: Tool): Outcome {
  const text = id === 'tls' ? undefined : 'The server may still act on what it had already been sent.'
  return { tone: 'plain', title: 'Cancelled', text }
}

function exampleButton(example: Example, choose: (example: Example) => void): HTMLElement {
  const [tone, title] = example.refused ? ['bad', 'Is refused'] : ['good', 'Succeeds']
  return button({ class: `chip ${tone}`, title }, example.name, () => choose(example))
}

function chipRow(chips: HTMLElement[]): HTMLElement {
  return element('div', { class: 'chips' }, ...chips)
}

function reach({ allow, local }: Settings): HTMLElement {
  const places = [...(local ? ['the local servers'] : []), ...allow].join(', ') || 'nothing'
  const text = `TLS ends in this page, and nothing that you type is stored. The bridge reaches ${places}; --allow adds more.`
  return element('p', { class: 'note' }, text)
}
