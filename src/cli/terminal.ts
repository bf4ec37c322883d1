// Writing to standard output and standard error, either of which may be a terminal.
import { stripVTControlCharacters, styleText } from 'node:util'

/** Control characters, and those that reorder or break a line. */
const CONTROLS = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

/** Makes text safe to show within one line. Everything that comes from a server or a file goes through this. */
export function printable(text: string): string {
  return text.replace(CONTROLS, (character) =>
    character > '\xff' ? `\\u${hex(character, 4)}` : `\\x${hex(character, 2)}`,
  )
}

/** Like `printable`, but keeps tabs and line ends. */
export function printableLines(text: string): string {
  return text.replaceAll('\r\n', '\n').replace(/[^\t\n]+/g, printable)
}

/** Writes to standard output, under backpressure. */
export function print(data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error) => (error ? reject(error) : resolve()))
  })
}

/** A field with no value is `null`, so that every field is always there. */
export function printJson(value: object): Promise<void> {
  const json = JSON.stringify(value, (_, field: unknown) => field ?? null, 2)
  // JSON.stringify escapes only the controls below U+0020.
  return print(`${json.replace(CONTROLS, (character) => (character === '\n' ? '\n' : `\\u${hex(character, 4)}`))}\n`)
}

/** Writes a line to standard error. */
export function note(line: string): void {
  process.stderr.write(`${line}\n`)
}

export function warn(message: string): void {
  note(`${paint('yellow', 'Warning:', process.stderr)} ${printable(message)}`)
}

/** One step of `--verbose`: what was sent (`>`), what came (`<`), or what happened (`*`). */
export function narrate(mark: '>' | '<' | '*', line: string): void {
  note(paint(mark === '>' ? 'cyan' : mark === '<' ? 'reset' : 'dim', `${mark} ${printable(line)}`, process.stderr))
}

/** Colours text if `stream` is a terminal and the user has not said no (no-color.org). */
export function paint(
  style: 'bold' | 'dim' | 'reset' | 'red' | 'green' | 'yellow' | 'cyan',
  text: string,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  const { NO_COLOR, TERM } = process.env
  return stream.isTTY && !NO_COLOR && TERM !== 'dumb' ? styleText(style, text, { validateStream: false }) : text
}

/** Lines up rows of cells. */
export function columns(rows: readonly (readonly string[])[]): string {
  const width = (cell = ''): number => stripVTControlCharacters(cell).length
  const widest = (column: number): number => Math.max(...rows.map((row) => width(row[column])))
  const pad = (cell: string, column: number): string => cell + ' '.repeat(widest(column) - width(cell))
  return rows.map((row) => row.map(pad).join('  ').trimEnd()).join('\n')
}

/** "1 day", "2 days". */
export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`
}

function hex(character: string, digits: number): string {
  return character.charCodeAt(0).toString(16).padStart(digits, '0')
}
