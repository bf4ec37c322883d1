import { once } from 'node:events'
import { createReadStream, openAsBlob } from 'node:fs'
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import PostalMime from 'postal-mime'
import { expect, onTestFinished, test } from 'vitest'
import { prepareMessage } from '../../src/core/mime/prepare.ts'
import { compose } from '../../src/mime.ts'
import { scratchFolder } from '../peers/loopback.ts'

const withFile = (content) => ({ from: 'a@example.com', to: 'b@example.org', attachments: [{ content }] })

async function scratchFile() {
  const folder = await scratchFolder({ file: Buffer.alloc(200_000, 'some bytes') })
  onTestFinished(folder.close)
  return join(folder.path, 'file')
}

test('a file is attached from a Buffer, a Node stream or a Blob', async () => {
  const path = await scratchFile()
  const data = await readFile(path)
  for (const content of [data, createReadStream(path), await openAsBlob(path)]) {
    const mail = await PostalMime.parse(await buffer(compose(withFile(content))))
    expect(data.equals(new Uint8Array(mail.attachments[0].content))).toBe(true)
  }
})

test('a missing file fails its message and not the process, even before it is read', async () => {
  const stream = createReadStream(`${await scratchFile()}-missing`)
  const prepared = await prepareMessage(withFile(stream))
  await new Promise((resolve) => (stream.closed ? resolve() : stream.on('close', resolve)))
  const { content } = await prepared.render({ eightBit: false })
  await expect(content.read()).rejects.toMatchObject({ code: 'INVALID_ARGUMENT', cause: { code: 'ENOENT' } })
})

test('a missing file does not end the process when the message is refused for another reason', async () => {
  const stream = createReadStream(`${await scratchFile()}-missing`)
  const attachments = [{ path: 'a.pdf' }, { content: stream }]
  await expect(prepareMessage({ ...withFile(''), attachments })).rejects.toThrow(/never read/)
  expect([stream.destroyed, stream.listenerCount('error') > 0]).toEqual([true, true])
})

test('a Blob whose file has changed fails its message', async () => {
  const path = await scratchFile()
  const blob = await openAsBlob(path)
  await writeFile(path, 'shorter')
  await expect(buffer(compose(withFile(blob)))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
})

test('a Node stream is destroyed when its message is cancelled, and refused once it has ended', async () => {
  const stream = new PassThrough()
  await compose(withFile(stream)).cancel()
  expect(stream.destroyed).toBe(true)
  const ended = new PassThrough().end('a').resume()
  await once(ended, 'end')
  await expect(prepareMessage(withFile(ended))).rejects.toThrow(/already used/)
})
