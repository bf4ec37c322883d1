import { glob, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import PostalMime from 'postal-mime'
import { expect, test, vi } from 'vitest'
import { bundle, root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { startWorker, workerConditions } from '../launch/miniflare.ts'
import { scratchFolder } from '../peers/loopback.ts'

test("the manual's recipe hands a whole message to Cloudflare's mail binding", async () => {
  const [, recipe] = /```js\n(.*?)```/s.exec(await readFile(join(root, 'docs/cloudflare-email.md'), 'utf8'))
  const script = await closing(bundle(recipe, workerConditions))
  // miniflare saves each message that the binding takes under this folder.
  const { path } = await closing(scratchFolder())
  const options = { email: { send_email: [{ name: 'EMAIL' }] }, resourceTmpPath: path }
  const worker = await closing(startWorker(script.path, options))
  expect(await (await worker.fetch()).json()).toEqual({ messageId: expect.any(String) })

  const saved = await vi.waitFor(
    async () => {
      const [file] = await Array.fromAsync(glob(join(path, '**/*.eml')))
      const message = await PostalMime.parse(await readFile(file), { attachmentEncoding: 'utf8' })
      expect(message.attachments).toMatchObject([{ filename: 'receipt.csv', content: 'item,price\ntea,3\n' }])
      return message
    },
    { timeout: 20_000 },
  )
  expect(saved).toMatchObject({ from: { name: 'The shop' }, subject: 'Grüße, and your receipt' })
})
