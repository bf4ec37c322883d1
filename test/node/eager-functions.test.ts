// The build step that rewrites the functions of the code that ships.
import { readFileSync } from 'node:fs'
import { SourceMap } from 'node:module'
import { join } from 'node:path'
import { build } from 'vite'
import { describe, expect, test } from 'vitest'
import { eagerFunctions, makeEager } from '../../scripts/eager-functions.ts'
import { root } from '../launch/bundle.ts'

const load = (code) => import(/* @vite-ignore */ `data:text/javascript;base64,${Buffer.from(code).toString('base64')}`)

/** Where `text` first stands in `code`, counted from zero. */
function placeOf(code, text) {
  const lines = code.slice(0, code.indexOf(text)).split('\n')
  return [lines.length - 1, lines.at(-1).length]
}

function originOf({ code, map }, text) {
  const { originalLine, originalColumn } = new SourceMap(JSON.parse(String(map))).findEntry(...placeOf(code, text))
  return [originalLine, originalColumn]
}

test.each([
  ['export function f(a) { return a; }', 'export const f = ((a) => { return a; });'],
  ['async function f() {}', 'const f = (async function () {});'],
  ['function* f() {}', 'const f = (function* () {});'],
  ['const f = (a) => (b) => a;', 'const f = ((a) => ((b) => a));'],
  ['class A { method() {} }', 'class A { method() {} }'],
])('%s becomes %s', (source, expected) => {
  expect(makeEager(source).code).toBe(expected)
})

describe('a rewritten module behaves as before', () => {
  const modules = {
    'a call above the declaration':
      'export const result = a(); function a() { return b(); } function b() { return 1; }',
    'the order of other statements':
      'export const result = []; result.push(1); function f() { result.push(2); } f(); result.push(3);',
    this: 'function f() { return (() => this.x)(); } export const result = f.call({ x: 1 });',
    arguments: 'function f() { return arguments.length; } export const result = f(1, 2);',
    'new.target': 'function f() { return typeof new.target; } export const result = f();',
    'names and lengths':
      'function f(a, b) {} async function g() {} const h = () => {}; export const result = [f, g, h].map((x) => x.name + x.length);',
    generators: 'export const result = [...f()]; function* f() { yield 1; }',
    recursion: 'function f(n) { return n < 2 ? 1 : n * f(n - 1); } export const result = f(5);',
    'an arrow as a default': 'export const result = f(); function f(g = () => 7) { return g(); }',
    'comments between statements':
      'export const result = f(); // after\n/* above */ function f() { return 1; } // last\nexport const other = 2; // end',
    'text outside ASCII': 'export const result = ["é…😀", f(), (() => "😀")()]; function f() { return "§"; }',
  }
  test.each(Object.entries(modules))('%s', async (_, source) => {
    const { code } = makeEager(source)
    expect(code).not.toBe(source)
    expect({ ...(await load(code)) }).toEqual({ ...(await load(source)) })
  })
})

test('code that does not parse stops the build', () => {
  expect(() => makeEager('function (')).toThrow(SyntaxError)
})

test('the source map leads from a function that has moved to where it was', () => {
  const source = 'const first = 1;\nconst second = () => first;\nfunction f(a) {\n  throw a;\n}\n'
  for (const text of ['throw a', 'second']) expect(originOf(makeEager(source), text)).toEqual(placeOf(source, text))
})

test('a build maps its output back to the TypeScript', async () => {
  const entry = join(root, 'src/core/io/bytes.ts')
  const [{ output }] = await build({
    configFile: false,
    logLevel: 'error',
    plugins: [eagerFunctions],
    build: { write: false, minify: false, sourcemap: true, lib: { entry, formats: ['es'] } },
  })
  expect(output[0].code).toMatch(/concat = \(\(parts\) =>/)
  const text = 'joined.set(part'
  expect(originOf(output[0], text)).toEqual(placeOf(readFileSync(entry, 'utf8'), text))
})
