// What a command is, and how its arguments are read.
import { parseArgs } from 'node:util'
import { Failure } from './failure.ts'

interface Option {
  readonly help: string
  /** What the help calls its value. An option without one is a flag. */
  readonly value?: string
  readonly short?: string
  readonly repeats?: boolean
}

export interface Command<Name extends string = string> {
  readonly name: string
  readonly usage: string
  readonly about: string
  /** What the one argument that is not an option is called, if the command takes one. */
  readonly operand?: string
  /** What one more such argument must look like, if the command can take one. */
  readonly extraOperand?: RegExp
  /** Turns another program's way of writing the arguments into ours. */
  readonly rewrite?: (argv: readonly string[]) => string[]
  /** The option that takes every argument up to the next option, as in `--allow a:1 b:2`. */
  readonly variadic?: string
  readonly options: Readonly<Record<Name, Option>>
  /** Options that people will try, each with what to do instead. */
  readonly refused?: Readonly<Record<string, string>>
  /** The command sets its own deadline for cleaning up after a signal. A second signal still ends it at once. */
  readonly drains?: boolean
  readonly environment: Readonly<Record<string, string>>
  readonly examples: readonly string[]
  run(args: Arguments<Name>, signal: AbortSignal): Promise<Outcome>
}

/** How a command ended. It may have both a result and an error. */
export interface Outcome {
  /** The result for people, already safe for a terminal. */
  text?: string
  /** The result for `--json`. */
  json?: object
  error?: unknown
  /** The work must not be repeated, so a failure to print its result leaves the exit status alone. */
  irreversible?: boolean
}

export const JSON_OPTION = { json: { help: 'Print the result, or the error, as JSON' } }

/** The checked arguments of one command. No error quotes a value, since any of them may be a misplaced secret. */
export class Arguments<in Name extends string> {
  readonly operand: string | undefined
  readonly extraOperand: string | undefined
  readonly #values = new Map<string, string[]>()

  constructor(command: Command, argv: string[]) {
    const known = new Map(Object.entries(command.options))
    const options = Object.fromEntries([...known].map(([name, option]) => [name, configOf(option)]))
    // Not strict, because the strict errors quote values and refuse those that start with a dash.
    const { tokens } = parseArgs({ args: argv, options, strict: false, tokens: true })
    const positionals: string[] = []
    let last: string | undefined
    for (const token of tokens) {
      if (token.kind === 'positional') {
        const values = last && last === command.variadic ? this.#values.get(last) : positionals
        values?.push(token.value)
      }
      if (token.kind !== 'option') continue
      const { name, rawName, value, inlineValue } = token
      last = name
      const option = known.get(name)
      if (!option) throw unknownOption(command, rawName)
      if (!option.value && value !== undefined) throw usage(`${rawName} takes no value.`)
      if (option.value && (value === undefined || (!inlineValue && /^(--[a-z][\w-]*(=|$)|-[a-z]$)/i.test(value)))) {
        throw usage(`${rawName} needs a value: ${option.value}. If that starts with a dash, write --${name}=VALUE.`)
      }
      if (option.value && !option.repeats && this.#values.has(name)) throw usage(`${rawName} can be given only once.`)
      // Node puts this character in place of bytes that are not UTF-8.
      if (value?.includes('\ufffd')) throw usage(`The value of ${rawName} is not UTF-8. Check the terminal's encoding.`)
      this.#values.set(name, [...(this.#values.get(name) ?? []), value ?? ''])
    }
    this.operand = command.operand && positionals.shift()
    this.extraOperand = command.extraOperand?.test(positionals[0] ?? '') ? positionals.shift() : undefined
    if (positionals.length > 0) {
      const takes = command.operand ? `one ${command.operand}` : 'no such argument'
      const fix = 'Put quotes around a value with spaces, and repeat an option to give it several values.'
      throw usage(`"anywire ${command.name}" takes ${takes}. ${fix}`)
    }
  }

  /** The names of the options that were given. */
  given(): string[] {
    return [...this.#values.keys()]
  }

  has(name: Name): boolean {
    return this.#values.has(name)
  }

  text(name: Name): string | undefined {
    return this.#values.get(name)?.[0]
  }

  /** Every value of an option that repeats, or `undefined` if it was not given. */
  all(name: Name): string[] | undefined {
    return this.#values.get(name)
  }

  /** Like `all`, for values that may also be separated by commas. */
  list(name: Name): string[] | undefined {
    return this.all(name)?.flatMap((value) => value.split(',').map((item) => item.trim()))
  }

  choice<Choice extends string>(name: Name, choices: readonly Choice[]): Choice | undefined {
    const text = this.text(name)?.toLowerCase()
    const chosen = choices.find((choice) => choice.toLowerCase() === text)
    if (text !== undefined && !chosen) throw usage(`--${name} must be ${choices.join(' or ')}.`)
    return chosen
  }

  /** Like `choice`, for a list. */
  choices<Choice extends string>(name: Name, choices: readonly Choice[]): Choice[] | undefined {
    return this.list(name)?.map((text) => {
      const chosen = choices.find((choice) => choice.toLowerCase() === text.toLowerCase())
      if (!chosen) throw usage(`--${name} must name some of ${choices.join(', ')}.`)
      return chosen
    })
  }

  integer(name: Name, min: number, max: number): number | undefined {
    const text = this.text(name)
    if (text === undefined) return undefined
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
    throw usage(`--${name} must be a whole number from ${min} to ${max}.`)
  }

  /** Refuses `name` together with any of `others`. */
  exclude(name: Name, others: readonly Name[]): void {
    const other = others.find((candidate) => this.has(candidate))
    if (other && this.has(name)) throw usage(`--${name} cannot go with --${other}.`)
  }

  /** Refuses `name` without `needed`. */
  require(name: Name, needed: Name): void {
    if (this.has(name) && !this.has(needed)) throw usage(`--${name} needs --${needed}.`)
  }
}

export function usage(message: string): Failure {
  return new Failure('INVALID_ARGUMENT', message)
}

/** The error for a mistyped name, with the known one that is most like it. */
export function unknownName(kind: string, given: string, known: readonly string[], program: string): Failure {
  const pairs = (name: string): string[] => Array.from(`^${name}`, (_, at) => `^${name}$`.slice(at, at + 2))
  const bare = (name: string): string => name.replace(/^-+/, '').toLowerCase()
  const mine = pairs(bare(given))
  const likeness = (name: string): number => {
    const theirs = pairs(bare(name))
    return (2 * theirs.filter((pair) => mine.includes(pair)).length) / (mine.length + theirs.length)
  }
  const [best] = known.filter((name) => likeness(name) >= 0.4).sort((a, b) => likeness(b) - likeness(a))
  const shown = /^[\w-]{1,30}$/.test(given) ? `no ${kind} ${given}` : `no such ${kind}`
  return usage(`There is ${shown}.${best ? ` Did you mean ${best}?` : ''} See "${program} --help".`)
}

function unknownOption({ name, options, refused }: Command, given: string): Failure {
  const advice = refused?.[given]
  if (advice) return usage(`There is no option ${given}. ${advice}`)
  const known = Object.keys(options).map((option) => `--${option}`)
  return unknownName('option', given, known, `anywire ${name}`)
}

function configOf({ value, short }: Option): { type: 'string' | 'boolean'; short?: string } {
  return { type: value ? 'string' : 'boolean', ...(short && { short }) }
}
