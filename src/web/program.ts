// Writes the programs that the tabs show.
import { visible } from './format.ts'

const WIDTH = 72

const READ_SECRET = `function secret(name) {
  if (process.env[name]) return process.env[name]
  throw new Error('Set the environment variable ' + name)
}`

/** Source text, to be written as it is. */
export class Expression {
  readonly source: string

  constructor(source: string) {
    this.source = source
  }
}

/** Collects the imports and declarations that a program needs, and puts them above its statements. */
export class Program {
  readonly #imports = new Set<string>()
  readonly #declarations = new Set<string>()
  readonly #variables = new Set<string>()

  use(importStatement: string): this {
    this.#imports.add(importStatement)
    return this
  }

  /** The bytes of a chosen file. A page is told only its name, so the program looks in its working folder. */
  file({ name }: File): Expression {
    this.use("import { readFile } from 'node:fs/promises'")
    return new Expression(`await readFile(${literal(name)})`)
  }

  /** A secret, which the program takes from the environment. A name that is used again gets a number. */
  secret(name: string): Expression {
    let variable = name
    for (let number = 2; this.#variables.has(variable); number++) variable = `${name}_${number}`
    this.#variables.add(variable)
    this.#declarations.add(READ_SECRET)
    return new Expression(`secret('${variable}')`)
  }

  pem(name: string, text: string): Expression {
    this.#declarations.add(`const ${name} = \`${text.trim()}\``)
    return new Expression(name)
  }

  finish(...statements: string[]): string {
    return `${[[...this.#imports].join('\n'), ...this.#declarations, statements.join('\n')].join('\n\n')}\n`
  }
}

/** A value as JavaScript. Properties that are `undefined` are left out. */
export function literal(value: unknown, indent = ''): string {
  if (value instanceof Expression) return value.source
  if (typeof value === 'string') return quote(value)
  if (typeof value !== 'object' || value === null) return String(value)
  const inner = `${indent}  `
  const isList = Array.isArray(value)
  const items = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => {
      const text = literal(item, inner)
      return isList || text === key ? text : `${key}: ${text}`
    })
  const [open, close] = isList ? '[]' : '{}'
  const line = isList || items.length === 0 ? items.join(', ') : ` ${items.join(', ')} `
  if (indent.length + line.length < WIDTH && !line.includes('\n')) return `${open}${line}${close}`
  return `${open}\n${items.map((item) => `${inner}${item},\n`).join('')}${indent}${close}`
}

/** Returns `value`, or `undefined` if all its properties are `undefined`. */
export function unlessEmpty<Value extends object>(value: Value): Value | undefined {
  return Object.values(value).some((item) => item !== undefined) ? value : undefined
}

function quote(text: string): string {
  const escaped = JSON.stringify(text).slice(1, -1)
  return `'${visible(escaped.replace(/\\.|'/g, (found) => ({ '\\"': '"', "'": "\\'" })[found] ?? found))}'`
}
