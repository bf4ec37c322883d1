import { httpTool } from './http/tool.ts'
import { mailTool } from './mail/tool.ts'
import { panel } from './panel.ts'
import { call } from './server.ts'
import type { Settings } from './settings.ts'
import { startPage } from './start-page.ts'
import { tabs } from './tabs.ts'
import { tlsTool } from './tls/tool.ts'

await startPage('workbench', async () => {
  const settings: Settings = await (await call('/settings')).json()
  const pages = [mailTool, tlsTool, httpTool].map((create) => {
    const tool = create(settings)
    return { id: tool.id, label: tool.label, content: panel(tool, settings) }
  })
  return { header: tabs('Protocol', pages), main: pages.map(({ content }) => content) }
})
