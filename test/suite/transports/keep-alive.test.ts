import { connect, listen } from '../../../src/index.ts'
import { closing, expect, here, loopback, peer, test } from '../harness.ts'

test('TCP keep-alive is on at both ends, where the runtime has sockets of its own that can listen', async () => {
  if (!here.can.listen) return
  const listener = closing(await listen({ port: 0 }))
  closing(await connect(loopback(listener.port)))
  closing(await listener.accept())
  const ends = await peer('tcp-timers', 'keepAliveOf', listener.port)
  if (ends) expect(ends).toEqual({ servers: [true], clients: [true] })
})
