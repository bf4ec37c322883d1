// Code that keeps nodemailer's types, and makes its transporter with anywire.
import { spawnSync } from 'node:child_process'
import { mkdir, symlink } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { root } from '../../launch/bundle.ts'
import { closing } from '../../launch/closing.ts'
import { tool } from '../../launch/packages.ts'
import { scratchFolder } from '../../peers/loopback.ts'

const ours = join(root, 'src/nodemailer.ts')

const program = (types) => `
${types}
import nodemailer, { createTransport } from '${ours}'

const message: Mail.Options = { from: 'a@example.com', to: [{ name: 'B', address: 'b@example.org' }], text: 'Hello' }
const files: Mail.Attachment[] = [{ filename: 'a.txt', content: 'a' }]
const options: SMTPTransport.Options = { host: 'localhost', port: 587, auth: { user: 'a', pass: 'b' } }
const made = nodemailer.createTransport(options)
export const mailer: Mail = made
export const typed: Transporter<SMTPTransport.SentMessageInfo> = made
export const info: SMTPTransport.SentMessageInfo = await made.sendMail({ ...message, attachments: files })
made.sendMail(message, (error: Error | null, result: SMTPTransport.SentMessageInfo) => console.log(error, result.response))

const plugin: Transport<{ id: string }> = {
  name: 'mine',
  version: '1',
  send: (mail, done) => done(null, { id: mail.message.messageId() }),
}
export const id: string = (await createTransport(plugin).sendMail(message)).id
export const json: string = (await createTransport({ jsonTransport: true }).sendMail(message)).message
export const loose: string[] = (await createTransport(JSON.parse('{}')).sendMail(message)).accepted
// @ts-expect-error
export const wrong: number = (await made.sendMail(message)).messageId
`

const THEIRS = `
import type { Transport, Transporter } from 'nodemailer'
import type Mail from 'nodemailer/lib/mailer'
import type SMTPTransport from 'nodemailer/lib/smtp-transport'`

test.each([
  ["nodemailer's own types", THEIRS, ['nodemailer']],
  ['@types/nodemailer', THEIRS.replace(/(lib\/[\w-]+)/g, '$1/index.js'), ['@types/nodemailer']],
  ["anywire's types of those names", `import type { Mail, SMTPTransport, Transport, Transporter } from '${ours}'`, []],
])('a program compiles with %s', async (_, types, packages) => {
  const compilerOptions = { strict: true, noEmit: true, skipLibCheck: true, allowImportingTsExtensions: true }
  const language = { module: 'nodenext', target: 'esnext', types: ['node'] }
  const tsconfig = JSON.stringify({ compilerOptions: { ...compilerOptions, ...language }, files: ['program.mts'] })
  const { path } = await closing(scratchFolder({ 'program.mts': program(types), 'tsconfig.json': tsconfig }))
  await mkdir(join(path, 'node_modules/@types'), { recursive: true })
  await symlink(join(root, 'node_modules/@types/node'), join(path, 'node_modules/@types/node'))
  for (const name of packages)
    await symlink(join(root, 'test/interop/node_modules', name), join(path, 'node_modules', name))
  const { status, stdout } = spawnSync(tool('tsc'), ['-p', path], { encoding: 'utf8' })
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 })
})
