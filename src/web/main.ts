import { element } from './dom.ts'
import { fragmentValue } from './fragment.ts'
import { httpTool } from './http/tool.ts'
import { mailTool } from './mail/tool.ts'
import { panel } from './panel.ts'
import { loadSettings } from './server.ts'
import { tabs } from './tabs.ts'
import { themeButton } from './theme.ts'
import { tlsTool } from './tls/tool.ts'
import { messageOf, placeholder } from './views.ts'

const theme = themeButton()
const header = document.querySelector('header')
const main = document.querySelector('main')

// A restarted server's address differs only in its fragment, which a browser does not reload for.
const token = fragmentValue('token')
addEventListener('hashchange', () => fragmentValue('token') !== token && location.reload())

try {
  const settings = await loadSettings()
  const pages = [mailTool, tlsTool, httpTool].map((create) => {
    const tool = create(settings)
    return { id: tool.id, label: tool.label, content: panel(tool, settings) }
  })
  header?.append(tabs(pages))
  main?.append(...pages.map(({ content }) => content))
} catch (error) {
  main?.append(element('div', { role: 'alert' }, placeholder('The workbench is locked', messageOf(error))))
}
header?.append(theme)
