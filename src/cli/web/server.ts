// The workbench's server: its page, the page's settings, and the bridge through which the page connects.
import { serveBridge } from '../../bridge-server.ts'
import type { LocalSettings, Settings } from '../../web/settings.ts'
import { json } from './answers.ts'
import type { PageFiles } from './page-files.ts'
import { type Routes, servePage } from './page-server.ts'

interface WorkbenchOptions {
  /** The destinations that the page may reach, as `serveBridge` takes them. */
  allow: readonly string[]
  /** The default is a free one. */
  port?: number | undefined
}

/** Servers that run beside the page, for trying it out. */
interface LocalServers {
  allow: readonly string[]
  settings: LocalSettings
  /** Serves the local inbox's mail. */
  mail: Routes
}

/** `url` is the address to open. Its fragment holds the token that the page needs. */
export async function serveWorkbench(
  { allow, port = 0 }: WorkbenchOptions,
  files: PageFiles,
  local?: LocalServers,
): Promise<{ url: string; close(): Promise<void> }> {
  const settings: Settings = { command: startCommand(local), allow, local: local?.settings }
  const routes: Routes = {
    data: (method, url) =>
      method === 'GET' && url.pathname === '/settings' ? json(settings) : local?.mail.data(method, url),
    embedded: (url) => local?.mail.embedded(url),
  }
  const { url, server, hosts, token, close } = await servePage(
    { name: 'workbench', files, index: 'index.html', routes },
    port,
  )
  const bridge = await serveBridge({
    server,
    path: '/bridge/',
    allow: local ? [...allow, ...local.allow] : allow,
    token,
    origins: hosts.map((host) => `http://${host}`),
    authorize: ({ headers }) => hosts.includes(headers.get('host') ?? ''),
  }).catch(async (error: unknown) => {
    await close()
    throw error
  })
  return { url, close: () => bridge.close().then(close) }
}

function startCommand(local: LocalServers | undefined): string {
  if (local) return 'npm run web --'
  // Under npm or npx, the command is probably not on the shell's own PATH.
  return process.env.npm_command ? 'npx anywire web' : 'anywire web'
}
