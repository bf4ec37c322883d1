// Passwords and passphrases: from the environment, or typed with no echo.
import { openSync, writeSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { ReadStream } from 'node:tty'
import { usage } from './command.ts'
import { printable, warn } from './terminal.ts'

/** The value of `variable`, or else what the user types. `what` completes "Enter the …". */
export async function readSecret(variable: string, what: string, signal: AbortSignal): Promise<string> {
  const secret = process.env[variable] || (await prompt(`Enter the ${printable(what)}: `, signal))
  if (!secret) throw usage(`The ${what} is needed. Set ${variable}, or type it at a terminal.`)
  return secret
}

/** Warns about a secret that was given as an argument. */
export function warnOfExposure(what: string, variable: string): void {
  warn(`A ${what} on the command line stays in the shell's history, and other users may see it. Use ${variable}.`)
}

async function prompt(question: string, signal: AbortSignal): Promise<string | undefined> {
  const terminal = openTerminal()
  if (!terminal) return undefined
  // With no output, readline edits the line as usual and echoes nothing. Echo is off before the question shows.
  const lines = createInterface({ input: terminal.input, terminal: true, historySize: 0, signal })
  terminal.write(question)
  const answer = await new Promise<string | undefined>((resolve) => {
    lines.once('line', resolve).once('close', () => resolve(undefined))
    // The terminal is in raw mode, where Ctrl-C is only a character.
    lines.on('SIGINT', () => process.kill(process.pid, 'SIGINT')).on('SIGCONT', () => lines.resume())
  })
  lines.close()
  terminal.write('\n')
  signal.throwIfAborted()
  return answer
}

/** The controlling terminal comes first, because standard input may be carrying the message. */
function openTerminal(): { input: ReadStream; write(text: string): void } | undefined {
  try {
    const output = openSync('/dev/tty', 'r+')
    return { input: new ReadStream(openSync('/dev/tty', 'r')), write: (text) => writeSync(output, text) }
  } catch {
    return process.stdin.isTTY ? { input: process.stdin, write: (text) => process.stderr.write(text) } : undefined
  }
}
