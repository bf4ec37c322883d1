import type { Field, HttpTraceEvent } from '../../http.ts'
import { button, element } from '../dom.ts'
import { formatTime, visible } from '../format.ts'
import type { Run } from '../tool.ts'
import { badge, card, describeTls, type Tone } from '../views.ts'

export function toneOf(status: number): Tone {
  if (status >= 400) return 'bad'
  return status >= 300 ? 'warning' : status >= 200 ? 'good' : 'plain'
}

const HIDDEN = '[hidden]'

interface HopsView {
  trace(event: HttpTraceEvent): void
  redirects(): number
  /** A trace hides credentials such as cookies. This adds a button that shows those of the last response. */
  offerHidden(rawHeaders: readonly Field[]): void
}

/** Lists each request with its response's head. Only the latest is left open. */
export function hopsView(show: Run['show']): HopsView {
  const list = element('div', { class: 'hops' })
  const start = performance.now()
  let connection = ''
  let hop: { details: HTMLDetailsElement; status: HTMLElement } | undefined
  let redirects = 0
  let last: { view: HTMLElement; startLine: string; hasHidden: boolean } | undefined

  function trace(event: HttpTraceEvent): void {
    if (event.type === 'redirect') {
      redirects++
      const advice = 'To read the hidden values of a redirect, untick “Follow redirects”.'
      if (last?.hasHidden) last.view.after(element('p', { class: 'note' }, advice))
    }
    if (event.type === 'connection') {
      connection = `${event.reused ? 'Reused' : 'New'} connection · ${describeTls(event.tls)}`
    }
    if (event.type === 'request') {
      if (hop) hop.details.open = false
      else show(card('Requests', 'Credentials are hidden', list))
      const status = element('span', { class: 'status' })
      const line = element('span', { class: 'mono' }, element('b', {}, event.method), ` ${visible(event.url)}`)
      const details = element(
        'details',
        { class: 'disclosure', open: true },
        element('summary', {}, line, status),
        element('p', { class: 'note' }, connection),
        head('client', `${event.method} ${event.target} HTTP/${event.version ?? '1.1'}`, event.headers),
      )
      list.append(details)
      hop = { details, status }
    }
    if (event.type === 'response') {
      const time = element('span', { class: 'note' }, formatTime(performance.now() - start))
      hop?.status.replaceChildren(badge(toneOf(event.status), String(event.status)), time)
      const startLine = `HTTP/${event.version} ${event.status} ${event.statusText}`
      const hasHidden = event.headers.some(([, value]) => value.includes(HIDDEN))
      last = { view: head('server', startLine, event.headers), startLine, hasHidden }
      hop?.details.append(last.view)
    }
  }

  function offerHidden(rawHeaders: readonly Field[]): void {
    if (!last?.hasHidden) return
    const { view: hidden, startLine } = last
    const shown = head('server', startLine, rawHeaders)
    const toggle = button({ 'aria-pressed': 'false' }, 'Show hidden values', () => {
      toggle.ariaPressed = String(hidden.isConnected)
      if (hidden.isConnected) hidden.replaceWith(shown)
      else shown.replaceWith(hidden)
    })
    hidden.after(element('p', { class: 'note' }, toggle))
  }
  return { trace, offerHidden, redirects: () => redirects }
}

function head(speaker: 'client' | 'server', startLine: string, headers: readonly Field[]): HTMLElement {
  const lines = headers.flatMap(([name, value]) => [element('i', {}, `\n${name}: `), visible(value)])
  return element('pre', { class: `head ${speaker}` }, element('b', {}, visible(startLine)), ...lines)
}
