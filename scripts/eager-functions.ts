// V8 compiles a function at its first call, which Cloudflare charges to a request. One that stands in parentheses is
// compiled along with the code around it, and so mostly at start-up. esbuild and Vite keep such parentheses.
import { parseSync, Visitor } from 'vite'

/** The Vite plugin that does this to the code which every connection runs. Methods have no such form. */
export const eagerFunctions = {
  name: 'eager-functions',
  enforce: 'post',
  transform: { filter: { id: /\/src\/(core|transports)\/.*\.ts$/ }, handler: makeEager },
}

const parse = (code) => parseSync('module.js', code, { sourceType: 'module' }).program

function makeEager(code) {
  return withValuesForDeclarations(withArrowsInParentheses(code))
}

function withArrowsInParentheses(code) {
  const marks = []
  new Visitor({ ArrowFunctionExpression: ({ start, end }) => marks.push([start, '('], [end, ')']) }).visit(parse(code))
  marks.sort(([a], [b]) => a - b)
  return (
    marks.map(([at, mark], index) => code.slice(marks[index - 1]?.[0], at) + mark).join('') +
    code.slice(marks.at(-1)?.[0])
  )
}

/** They move to the top, as declarations do. That differs only in a cycle of imports, and the source has none. */
function withValuesForDeclarations(code) {
  const functions = []
  const others = []
  let done = 0
  for (const statement of parse(code).body) {
    const declared = statement.type === 'ExportNamedDeclaration' ? statement.declaration : statement
    if (declared?.type === 'FunctionDeclaration')
      functions.push(`${code.slice(done, declared.start)}const ${declared.id.name} = (${asValue(declared, code)});`)
    else others.push(code.slice(done, statement.end))
    done = statement.end
  }
  return [...functions, ...others].join('\n')
}

/** An arrow is shorter, but V8 takes the hint from an async one no more than from a method. */
function asValue({ start, id, body, end, async, generator }, code) {
  const rest = code.slice(id.end, end)
  if (async || generator || /\b(this|arguments|new\.target)\b/.test(rest)) return code.slice(start, id.start) + rest
  return `${code.slice(id.end, body.start)}=> ${code.slice(body.start, end)}`
}
