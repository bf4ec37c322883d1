// `anywire tls --pipe`: standard input goes to the server, and the server's data to standard output.
import { fstatSync } from 'node:fs'
import { AnywireError, type Socket, withDeadline } from '../../index.ts'
import { fileFailure } from '../failure.ts'
import { takeInput } from '../files.ts'
import { summarizeTls } from '../network.ts'
import { standardOutput } from '../output.ts'
import { narrate } from '../terminal.ts'
import { openTls, type ProbeSettings, type Target } from './probe.ts'

/** Ends when the server does. The end of standard input closes only our direction. */
export async function pipe(target: Target, settings: ProbeSettings, crlf: boolean): Promise<void> {
  const input = takeInput('pipe')
  const secured = await openTls(target, settings)
  if (process.stdin.isTTY || settings.verbose) narrate('*', `Connected: ${summarizeTls(secured.info)}`)
  const socket = withDeadline(secured, { signal: settings.signal })
  const output = standardOutput('Redirect it to a file.')
  let uploadFailure: unknown
  const uploading = upload(crlf ? withCrlf(input) : input, socket).catch(async (error: unknown) => {
    uploadFailure = fileFailure('read', 'standard input', error)
    // After a failed write, what the server has already sent is still read.
    if (!(error instanceof AnywireError)) await secured.abort()
  })
  try {
    for (let chunk = await socket.read(); chunk; chunk = await socket.read()) await output.write(chunk)
    await output.finish()
    // A file has an end to wait for, and a server that has finished talking may still be listening.
    if (fstatSync(0).isFile()) await uploading
    if (uploadFailure) throw uploadFailure
    await secured.close()
  } catch (error) {
    const cause = uploadFailure instanceof AnywireError ? error : (uploadFailure ?? error)
    await secured.abort()
    throw cause
  } finally {
    await output.close()
  }
}

async function upload(input: AsyncIterable<Buffer>, socket: Socket): Promise<void> {
  for await (const chunk of input) await socket.write(chunk)
  // This fails only if the server has gone, which the reading side reports where it matters.
  await socket.closeWrite().catch(() => {})
}

async function* withCrlf(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let afterReturn = false
  for await (const chunk of input) {
    const text = chunk.toString('latin1')
    const converted = text.replace(/\r?\n/g, (end, at) => (at === 0 && afterReturn ? end : '\r\n'))
    afterReturn = text.endsWith('\r')
    yield Buffer.from(converted, 'latin1')
  }
}
