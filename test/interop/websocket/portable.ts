import { peer, test } from '../../suite/harness.ts'
import { checkEchoServer } from '../../suite/websocket/echo-checks.ts'

test("a WebSocket client talks to Python's websockets, with a client certificate", async () => {
  await checkEchoServer((await peer('websocket', 'python')).url)
})
