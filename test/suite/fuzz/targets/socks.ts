// What a proxy may answer. The value is the tunnel data that follows.
import { Reader } from '../../../../src/index.ts'
import { httpConnect } from '../../../../src/transports/proxy/http-connect.ts'
import { socks5Connect } from '../../../../src/transports/proxy/socks5.ts'
import { bytes, fromHex } from '../../data.ts'

const tunnelData = (request) => async (source) => {
  const reader = new Reader(source)
  await request(
    reader,
    { async write() {} },
    { host: 'mail.example', port: 587 },
    { username: 'me', password: 'secret' },
  )
  return [...(await reader.readToEnd())]
}

export const targets = [
  {
    name: 'SOCKS5 replies',
    seeds: async () =>
      [
        '0500 05000001 7f000001 1234 6869',
        '0502 0100 05000003 026162 1234',
        `0502 0100 05000004 ${'00'.repeat(16)} 1234 6869`,
      ].map(fromHex),
    run: tunnelData(socks5Connect),
  },
  {
    name: 'HTTP CONNECT answers',
    seeds: async () => [bytes('HTTP/1.1 100 Continue\r\n\r\nHTTP/1.0 200 OK\r\nProxy-Agent: test\r\n\r\n220 hi\r\n')],
    run: tunnelData(httpConnect),
  },
]
