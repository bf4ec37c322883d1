import { element } from './dom.ts'
import { fragmentValue } from './fragment.ts'
import { themeButton } from './theme.ts'
import { messageOf, placeholder } from './views.ts'

/** Fills the document with what `build` gives. If that fails, as it does without the token, the page says why. */
export async function startPage(name: string, build: () => Promise<{ header: Node; main: Node[] }>): Promise<void> {
  const theme = themeButton()
  const header = document.querySelector('header')
  const main = document.querySelector('main')

  // A restarted server's address differs only in its fragment, which a browser does not reload for.
  const token = fragmentValue('token')
  addEventListener('hashchange', () => fragmentValue('token') !== token && location.reload())

  try {
    const content = await build()
    header?.append(content.header)
    main?.append(...content.main)
  } catch (error) {
    main?.append(element('div', { role: 'alert' }, placeholder(`The ${name} is locked`, messageOf(error))))
  }
  header?.append(theme)
}
