// nginx and grpc-js, each behind an unreliable path. Both end their connections with GOAWAY now and then.
import { join } from 'node:path'
import { pki } from '../peers/certificates.ts'
import { serveGrpc } from '../peers/grpc.ts'
import { startNginx } from '../peers/http2-debian.ts'
import { scratchFolder } from '../peers/loopback.ts'
import { Words } from '../suite/grpc/service.ts'
import { LARGE } from './traffic.ts'
import { startUnreliablePath } from './unreliable-path.ts'

export async function startServers() {
  const { ca, client: identity } = await pki()
  const folder = await scratchFolder({ large: Buffer.alloc(LARGE, 'anywire') })
  const large = join(folder.path, 'large')
  const nginx = await startNginx(`keepalive_requests 300;
    location = /large { alias ${large}; }
    location = /stalling { alias ${large}; limit_rate_after 20k; limit_rate 1; }`)
  const calls = []
  const handlers = {
    unary({ request }, respond) {
      calls.push(request.value)
      respond(null, request)
    },
    split(call) {
      call.write({ value: 'first' })
      if (call.request.value === 'whole') call.end()
    },
  }
  const grpc = await serveGrpc(Words, handlers, {
    'grpc.max_connection_age_ms': 3000,
    'grpc.max_connection_age_grace_ms': 10_000,
  })
  const paths = await Promise.all([nginx, nginx, grpc].map(({ port }) => startUnreliablePath(port)))
  const [http1, http2, rpc] = paths.map(({ port }) => `https://127.0.0.1:${port}`)
  return {
    targets: { ca, identity, http1, http2, grpc: rpc },
    paths,
    /** The name of each POST and unary call that a server has acted on, once for each time. */
    acted: () => [...nginx.seen().map(({ url }) => url.slice(1)), ...calls],
    close: () => Promise.all([...paths, nginx, grpc, folder].map((each) => each.close())),
  }
}
