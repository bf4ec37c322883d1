import type { SmtpTraceEvent } from '../../smtp.ts'
import { element } from '../dom.ts'
import { formatSize, formatTime, visible } from '../format.ts'
import type { Run } from '../tool.ts'
import { card, describeTls } from '../views.ts'

const SPEAKERS = { client: 'C', server: 'S', refusal: 'S', event: '' }

/** Returns a `trace` that writes the dialogue into a card, which is shown once there is something in it. */
export function dialogueView(show: Run['show']): (event: SmtpTraceEvent) => void {
  const lines = element('ol', { class: 'dialogue' })
  const start = performance.now()
  return (event) => {
    const line = lineOf(event)
    if (!line) return
    if (!lines.hasChildNodes()) show(card('SMTP dialogue', 'Secrets are hidden', lines))
    const [kind, text] = line
    lines.append(
      element(
        'li',
        { class: kind },
        element('b', {}, SPEAKERS[kind]),
        element('span', {}, visible(text)),
        element('span', { class: 'note' }, formatTime(performance.now() - start)),
      ),
    )
  }
}

function lineOf(event: SmtpTraceEvent): [keyof typeof SPEAKERS, string] | undefined {
  switch (event.type) {
    case 'connect':
      return ['event', `Connection to ${event.destination}`]
    case 'tls':
      return ['event', describeTls(event.info)]
    case 'command':
      return ['client', event.line]
    case 'content':
      return ['client', `[the message, ${formatSize(event.bytes)}]`]
    case 'close':
      return ['event', 'Closed']
    case 'reply': {
      const { code, text } = event.reply
      const lines = text.split('\n').map((line, index, all) => `${code}${index < all.length - 1 ? '-' : ' '}${line}`)
      return [code >= 400 ? 'refusal' : 'server', lines.join('\n')]
    }
    default:
      return undefined
  }
}
