// Raw TLS from Deno: sends a line and prints the line that comes back.
// With anywire installed: deno run --allow-net --allow-read main.ts <host> <port> [ca.pem]
import { Reader, Writer, withDeadline } from 'anywire'
import * as tls from 'anywire/tls'

const [host, port, caFile] = Deno.args
const ca = caFile ? await Deno.readFile(caFile) : undefined

await using socket = await tls.connect({ host, port: Number(port), ca, alpn: ['echo/1'] })
const { version, cipherSuite, group, alpn } = socket.info
console.log(`TLS ${version}, ${cipherSuite}, ${group}, ALPN ${alpn}`)

const timed = withDeadline(socket, { timeout: 10_000 })
const writer = new Writer(timed)
await writer.write('Hello from Deno\n')
await writer.flush()
console.log(`The server echoed: ${JSON.stringify(await new Reader(timed).readLine())}`)
