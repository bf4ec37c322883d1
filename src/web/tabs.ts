import { button, element } from './dom.ts'
import { fragmentValue, setFragmentValue } from './fragment.ts'

interface Page {
  id: string
  label: string
  content: HTMLElement
}

/** A tab list that follows WAI-ARIA. The Tab key stops at it once, and the arrows, Home and End choose a tab. */
export function tabs(name: string, pages: Page[]): HTMLElement {
  const entries = pages.map((page, index) => {
    const { id, label, content } = page
    Object.assign(content, { id, role: 'tabpanel', ariaLabel: label })
    return { ...page, tab: button({ role: 'tab', 'aria-controls': id }, label, () => choose(index)) }
  })
  const list = element('div', { role: 'tablist', 'aria-label': name }, ...entries.map(({ tab }) => tab))
  const remembered = entries.findIndex(({ id }) => id === fragmentValue('tab'))
  let current = Math.max(remembered, 0)

  function show(): void {
    for (const [index, { tab, content }] of entries.entries()) {
      tab.ariaSelected = String(index === current)
      tab.tabIndex = index === current ? 0 : -1
      content.hidden = index !== current
    }
  }

  function choose(index: number): void {
    const entry = entries.at(index % entries.length)
    if (!entry) return
    current = entries.indexOf(entry)
    show()
    entry.tab.focus()
    setFragmentValue('tab', entry.id)
  }

  list.addEventListener('keydown', (event) => {
    const next = { ArrowLeft: current - 1, ArrowRight: current + 1, Home: 0, End: -1 }[event.key]
    if (next === undefined || event.altKey || event.metaKey) return
    event.preventDefault()
    choose(next)
  })
  show()
  return list
}
