import { button, element } from './dom.ts'
import { card } from './views.ts'

const TOKENS =
  /('(?:\\.|[^'\\\n])*'|`[^`]*`|\/\/.*|\b(?:import|from(?= ')|const|await|function|if|return|throw|new|true|false|\d+)\b)/

/** The card that shows a tab's program, with a button that copies it. */
export function codeView(): { card: HTMLElement; show(program: string): void } {
  const code = element('code')
  const copy = button({ 'aria-live': 'polite' }, 'Copy', async () => {
    try {
      await navigator.clipboard.writeText(code.textContent)
      copy.textContent = 'Copied'
    } catch {
      getSelection()?.selectAllChildren(code)
      copy.textContent = 'Selected: copy it by hand'
    }
  })
  const reset = (): void => copy.replaceChildren('Copy')
  copy.addEventListener('blur', reset)
  return {
    card: card('The same in code', copy, element('pre', { class: 'block code', tabindex: '0' }, code)),
    show(program) {
      code.replaceChildren(...program.split(TOKENS).map(colour))
      reset()
    },
  }
}

/** Because the pattern has a capturing group, `split` puts the tokens at odd indexes and other text at even ones. */
function colour(piece: string, index: number): Node | string {
  if (index % 2 === 0) return piece
  if (piece.startsWith('//')) return element('span', { class: 'note' }, piece)
  if (!piece.startsWith('`')) return element('span', { class: piece.startsWith("'") ? 'string' : 'keyword' }, piece)
  // A PEM is folded to one line, or it would push the program out of sight. It is copied whole.
  return element('span', { class: 'string' }, '`', element('span', { class: 'folded' }, piece.slice(1, -1)), '`')
}
