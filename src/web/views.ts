// The pieces that every tab's results are built from.
import type { TlsInfo } from '../tls.ts'
import { type Child, element } from './dom.ts'
import { visible } from './format.ts'

export type Tone = 'good' | 'warning' | 'bad' | 'plain'
export type Fact = readonly [label: string, value: string | readonly string[] | undefined]

/** How a run ended, or that it is still going. */
export interface Outcome {
  tone: Tone | 'busy'
  title: string
  text?: string | undefined
  /** A shell command that the text leads up to. */
  command?: string
  facts?: Fact[]
}

export function outcomeView({ tone, title, text, command, facts = [] }: Outcome, aside: Child): HTMLElement {
  return element(
    'div',
    { class: `outcome ${tone}` },
    element('h2', {}, visible(title)),
    element('span', { class: 'note' }, aside),
    text && element('p', {}, visible(text)),
    command && element('p', {}, element('code', {}, command)),
    facts.length > 0 && factList(facts),
  )
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

export function describeTls(info: TlsInfo | undefined): string {
  return info ? [`TLS ${info.version}`, info.cipherSuite, info.group].filter(Boolean).join(' · ') : 'No encryption'
}

/** A titled box. `aside` goes at the other end of its title. */
export function card(title: string, aside: Child, ...content: Child[]): HTMLElement {
  const head = element('header', {}, element('h2', {}, title), element('span', { class: 'note' }, aside))
  return element('section', { class: 'card', 'aria-label': title }, head, ...content)
}

/** Labels with their values. Unless `keepEmpty` is set, those that have none are left out. */
export function factList(facts: readonly Fact[], { keepEmpty = false } = {}): HTMLElement {
  const rows = facts.flatMap(([label, value = '']) => {
    const text = visible(typeof value === 'string' ? value : value.join('\n'))
    return text || keepEmpty ? [element('div', {}, element('dt', {}, visible(label)), element('dd', {}, text))] : []
  })
  return element('dl', { class: 'facts' }, ...rows)
}

export function badge(tone: Tone, text: string): HTMLElement {
  return element('span', { class: `badge ${tone}` }, visible(text))
}

/** Text with its line breaks. It can be focused, so that the keyboard can scroll it. */
export function textBlock(text: string): HTMLElement {
  return element('pre', { class: 'block', tabindex: '0' }, visible(text))
}

export function disclosure(summary: string, ...content: Child[]): HTMLDetailsElement {
  return element('details', { class: 'disclosure' }, element('summary', {}, summary), ...content)
}

export function placeholder(title: string, text: string, action?: Child): HTMLElement {
  return element('div', { class: 'placeholder' }, element('h2', {}, title), element('p', {}, text), action)
}
