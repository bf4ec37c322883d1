// The operator's port: counters in Prometheus's text format, and a health check that goes on answering during a drain.
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { BridgeCounts, BridgeServer, BridgeStats } from '../../bridge-server.ts'
import { Failure } from '../failure.ts'

/** Serves until the process ends, and returns the URL of the metrics. */
export async function serveMetrics(bridge: BridgeServer, host: string | undefined, port: number): Promise<string> {
  const server = createServer(({ url = '' }, response) => {
    const [status, body] = answer(url.replace(/\?.*/s, ''), bridge.stats())
    response.writeHead(status, { 'content-type': 'text/plain; version=0.0.4', 'cache-control': 'no-store' }).end(body)
  })
  await once(server.listen(port, host || '127.0.0.1'), 'listening').catch((error: NodeJS.ErrnoException) => {
    throw new Failure('CONNECT_FAILED', `Could not listen on --metrics-port ${port}: ${error.code}.`)
  })
  // Running out of file descriptors fails one accept, and must not end the bridge.
  server.on('error', () => {})
  const bound = server.address() as AddressInfo
  return `http://${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}/metrics`
}

function answer(path: string, stats: BridgeStats): [status: number, body: string] {
  if (path === '/metrics') return [200, formatMetrics(stats)]
  if (path === '/healthz') return stats.closing ? [503, 'closing\n'] : [200, 'ok\n']
  return [404, 'This port has /metrics and /healthz.\n']
}

/** No label holds a user or a destination, so the number of series is fixed. */
function formatMetrics({ closing, users, webSockets, sockets, bytesUp, bytesDown }: BridgeStats): string {
  return [
    metric('closing', 'Whether the bridge is draining.', Number(closing)),
    metric('users', 'Users who have a WebSocket open.', users),
    ...countMetrics('websockets', "Clients' WebSockets", webSockets),
    ...countMetrics('sockets', 'Sockets to destinations', sockets),
    metric('bytes_total', 'Bytes carried, up to destinations or down to clients.', {
      direction: { up: bytesUp, down: bytesDown },
    }),
  ].join('')
}

function countMetrics(name: string, what: string, { open, opened, refusedBy, closedBy }: BridgeCounts): string[] {
  return [
    metric(`${name}_open`, `${what} that are open.`, open),
    metric(`${name}_opened_total`, `${what} that have been opened.`, opened),
    metric(`${name}_refused_total`, `${what} that have been refused.`, { reason: refusedBy }),
    metric(`${name}_closed_total`, `${what} that have been closed.`, { reason: closedBy }),
  ]
}

/** `value` is a number, or numbers by the values of one label. */
function metric(name: string, help: string, value: number | Record<string, Partial<Record<string, number>>>): string {
  const full = `anywire_bridge_${name}`
  const samples =
    typeof value === 'number'
      ? [`${full} ${value}\n`]
      : Object.entries(value).flatMap(([label, counts]) =>
          Object.entries(counts).map(([key, count]) => `${full}{${label}="${key}"} ${count}\n`),
        )
  return `# HELP ${full} ${help}\n# TYPE ${full} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n${samples.join('')}`
}
