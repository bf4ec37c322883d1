// The manual's examples are for pasting.

import { symlinkSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { expect, test } from 'vitest'
import { root } from '../launch/bundle.ts'
import { closing } from '../launch/closing.ts'
import { linkPackages, tool } from '../launch/packages.ts'
import { scratchFolder } from '../peers/loopback.ts'
import { brokenLinks, pagesOf } from './pages.ts'
import { run } from './project.ts'

const examples = pagesOf(root).flatMap(({ page, text }) =>
  [...text.matchAll(/^```ts\n(.*?)^```/gms)].map(({ 1: code, index }) => ({
    name: `${basename(page, '.md')}-line-${text.slice(0, index).split('\n').length}`,
    code,
  })),
)

test('they type-check against the package', async () => {
  expect(examples.length).toBeGreaterThan(20)
  const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', types: ['node'], skipLibCheck: true }
  const { path } = await closing(
    scratchFolder({ 'package.json': '{ "type": "module" }', 'tsconfig.json': JSON.stringify({ compilerOptions }) }),
  )
  await linkPackages(path)
  symlinkSync(root, join(path, 'node_modules/anywire'))
  for (const { name, code } of examples) writeFileSync(join(path, `${name}.ts`), `${code}\nexport {}`)
  expect(await run(tool('tsc'), [], path)).toBe('')
})

test('none declares a value that it lacks, or has syntax that Node 20 lacks', () => {
  expect(examples.filter(({ code }) => /^\s*(declare|(await )?using) /m.test(code)).map(({ name }) => name)).toEqual([])
})

test('each link leads to a file, and to a heading that it has', () => {
  expect(brokenLinks(root)).toEqual([])
})
