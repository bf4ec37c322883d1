// Prisma's generated client and its pg adapter, in workerd, against a real PostgreSQL.
import { execFile } from 'node:child_process'
import { globSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { test } from 'vitest'
import { tool } from '../../launch/packages.ts'
import { buildProject, createProject } from '../../launch/worker-project.ts'
import { startPostgres } from '../../peers/databases.ts'
import { DNS_ALIAS, filesWith, movesData, needsCertificate, refusesWrongCa, startAll } from './checks.ts'

const SCHEMA = `
generator client {
  provider = "prisma-client"
  output   = "generated"
  runtime  = "workerd"
}
datasource db {
  provider = "postgresql"
}
model Note {
  id   Int    @id @default(autoincrement())
  text String
}`

const workerSource = (client) => `
  import { PrismaPg } from '@prisma/adapter-pg'
  import { withTls } from 'anywire/compat/pg'
  import { PrismaClient } from ${JSON.stringify(client)}

  async function echo({ host, port, user, password, tls, payload }) {
    const connectionString = \`postgres://\${user}:\${encodeURIComponent(password)}@\${host}:\${port}/postgres?sslmode=verify-full&channel_binding=require\`
    const prisma = new PrismaClient({ adapter: new PrismaPg(withTls({ connectionString, ssl: tls })) })
    try {
      await prisma.$executeRaw\`create table if not exists "Note" (id serial primary key, text text)\`
      const { id } = await prisma.$transaction((tx) => tx.note.create({ data: { text: payload }, select: { id: true } }))
      return (await prisma.note.findUniqueOrThrow({ where: { id } })).text
    } finally {
      await prisma.$disconnect()
    }
  }

  const outcome = (input) => echo(input).then((result) => ({ result }), ({ message }) => ({ error: message }))
  export default { fetch: async (request) => Response.json(await outcome(await request.json())) }`

/** Prisma's command sends telemetry, and downloads its schema engine unless one is named. Generating never runs that. */
const OFFLINE = { CHECKPOINT_DISABLE: '1', PRISMA_HIDE_UPDATE_MESSAGE: '1', PRISMA_SCHEMA_ENGINE_BINARY: '/bin/false' }

async function startPrismaWorker() {
  await using cleanup = new AsyncDisposableStack()
  const closing = (resource) => cleanup.adopt(resource, () => resource.close())
  const { path, env } = closing(await createProject({ 'schema.prisma': SCHEMA }))
  await promisify(execFile)(tool('prisma'), ['generate', '--no-hints'], { cwd: path, env: { ...env, ...OFFLINE } })
  const files = filesWith(workerSource(join(path, 'generated/client.ts')))
  const { script, start } = closing(await buildProject(files, { alias: DNS_ALIAS }))
  const modulesRoot = dirname(script)
  const compiler = globSync(`${modulesRoot}/*.wasm*`).map((file) => ({ type: 'CompiledWasm', path: file }))
  return await start({ script: undefined, modulesRoot, modules: [{ type: 'ESModule', path: script }, ...compiler] })
}

const [{ port }, worker] = await startAll([startPostgres(), startPrismaWorker()])

test('writes and reads 1 MB, twice', () => movesData(worker, 'prisma', port))
test('refuses a wrong CA before it shows its certificate', () => refusesWrongCa(worker, 'prisma', port))
test('is refused without a certificate', () => needsCertificate(worker, 'prisma', port))
