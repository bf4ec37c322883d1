import type { TlsTraceEvent } from '../../tls.ts'
import { element } from '../dom.ts'
import { formatSize, formatTime, visible } from '../format.ts'
import type { Run } from '../tool.ts'
import { card, type Fact, factList } from '../views.ts'

const LEGEND = { clear: 'clear', encrypted: 'encrypted', alert: 'alert', fatal: 'fatal alert' }

/** Returns a `trace` that draws each message as an arrow between client and server. A click shows its fields. */
export function ladderView(host: string, show: Run['show']): (event: TlsTraceEvent) => void {
  const rungs = element('ol', { class: 'ladder' })
  const totals = element('span')
  const bytes = { sent: 0, received: 0 }
  const ends = element('div', { class: 'ends' }, element('b', {}, 'This page'), element('b', {}, visible(host)))
  const keys = Object.entries(LEGEND).map(([kind, label]) => element('span', { class: kind }, label))
  return (event) => {
    if (!rungs.hasChildNodes()) show(card('Handshake', totals, ends, rungs, element('p', { class: 'legend' }, ...keys)))
    if (event.type === 'message') bytes[event.direction] += event.length
    totals.textContent = `${formatSize(bytes.sent)} sent, ${formatSize(bytes.received)} received`
    rungs.append(rung(event))
  }
}

function rung(event: TlsTraceEvent): HTMLElement {
  const isMessage = event.type === 'message'
  const kind = isMessage ? (event.encrypted ? 'encrypted' : 'clear') : event.fatal ? 'fatal' : 'alert'
  const summary = element(
    'summary',
    {},
    element('span', { class: 'note' }, formatTime(event.time)),
    element(
      'span',
      { class: 'arrow' },
      element('span', { class: 'unseen' }, `${event.direction}, ${kind}: `),
      element('b', {}, event.name),
      element('span', { class: 'note' }, isMessage ? formatSize(event.length) : 'alert'),
    ),
  )
  return element(
    'li',
    { class: `${event.direction} ${kind}` },
    element('details', {}, summary, factList(factsOf(event))),
  )
}

function factsOf(event: TlsTraceEvent): Fact[] {
  if (event.type !== 'message') return [['level', event.fatal ? 'fatal' : 'warning']]
  const fields = Object.entries(event.fields).map(([name, value]): Fact => [name, [value].flat().map(String)])
  return [
    ...fields,
    ['certificates', event.certificates?.map(({ subject }) => subject)],
    ['encrypted', event.encrypted ? 'yes' : 'no'],
  ]
}
