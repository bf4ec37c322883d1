// V8 compiles a function when it is first called, and Cloudflare charges that time to a request. A function that stands
// in parentheses is compiled along with the code around it, and so mostly at start-up, which is not charged for. This
// build step adds those parentheses, and esbuild and Vite keep them. Methods have no such form.
import MagicString, { type SourceMap } from 'magic-string'
import { type ESTree, type Plugin, parseSync, Visitor } from 'vite'

/** The Vite plugin. It rewrites only the code that every connection runs, after its types have been removed. */
export const eagerFunctions: Plugin = {
  name: 'eager-functions',
  enforce: 'post',
  transform: { filter: { id: /\/src\/(core|transports)\/.*\.ts$/ }, handler: (code) => makeEager(code) },
}

/** Puts every arrow function and every top-level function of a JavaScript module in parentheses. */
export function makeEager(code: string): { code: string; map: SourceMap } {
  const { program, errors } = parseSync('module.js', code, { sourceType: 'module' })
  if (errors[0]) throw new SyntaxError(errors[0].message)
  const output = new MagicString(code)
  new Visitor({
    ArrowFunctionExpression: ({ start, end }) => void output.prependRight(start, '(').appendLeft(end, ')'),
  }).visit(program)
  rewriteDeclarations(program, output)
  return { code: output.toString(), map: output.generateMap({ hires: 'boundary' }) }
}

/**
 * Turns each function declaration into a constant, and moves it above the other statements, since code may call a
 * declared function from an earlier line. Only a cycle of imports could tell the difference, and the source has none.
 */
function rewriteDeclarations({ body }: ESTree.Program, output: MagicString): void {
  let firstOther: number | undefined
  for (const [index, statement] of body.entries()) {
    // The comments above a statement move with it.
    const start = body[index - 1]?.end ?? 0
    const declared = statement.type === 'ExportNamedDeclaration' ? statement.declaration : statement
    if (declared?.type !== 'FunctionDeclaration') {
      firstOther ??= start
      continue
    }
    toConstant(declared, output)
    if (firstOther !== undefined) output.move(start, statement.end, firstOther)
  }
}

/**
 * `function f(a) {…}` becomes `const f = ((a) => {…});`, which is short. It stays a `function` where an arrow would mean
 * something else, and where it is async, because V8 ignores the parentheses around an async arrow.
 */
function toConstant({ start, id, body, end, async, generator }: ESTree.Function, output: MagicString): void {
  if (!id || !body) throw new SyntaxError('A function declaration needs a name and a body.')
  const { original } = output
  const staysFunction = async || generator || /\b(this|arguments|new\.target)\b/.test(original.slice(id.end, end))
  output.update(start, id.end, `const ${id.name} = (${staysFunction ? original.slice(start, id.start) : ''}`)
  if (!staysFunction) output.prependRight(body.start, '=> ')
  output.appendLeft(end, ');')
}
