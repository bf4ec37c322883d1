#!/usr/bin/env node
import { createRequire } from 'node:module'
import { constants } from 'node:os'
import { Arguments, type Command, type Outcome, unknownName } from './command.ts'
import { describeFailure, EXIT, Failure, isBrokenPipe } from './failure.ts'
import { commandHelp, OVERVIEW } from './help.ts'
import { note, paint, print, printJson } from './terminal.ts'

/** Loaded on demand, so that no command pays for another's imports. */
const COMMANDS = new Map<string, () => Promise<Command>>([
  ['send', async () => (await import('./send/command.ts')).sendCommand],
  ['inbox', async () => (await import('./inbox/command.ts')).inboxCommand],
  ['tls', async () => (await import('./tls/command.ts')).tlsCommand],
  ['fetch', async () => (await import('./fetch/command.ts')).fetchCommand],
  ['bridge', async () => (await import('./bridge/command.ts')).bridgeCommand],
  ['web', async () => (await import('./web/command.ts')).webCommand],
])

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const
/** How long a command gets to clean up after a signal. */
const GRACE = 3000

const interruption = new AbortController()
let json = process.argv.includes('--json')
let drains = false
let received: NodeJS.Signals | undefined

await main(process.argv.slice(2))

async function main(argv: string[]): Promise<void> {
  // This replaces the arguments in `ps`, where other users could read a password.
  process.title = 'anywire'
  // A failed write is reported to its callback. With no listener it would also be thrown.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {})
  for (const name of SIGNALS) process.on(name, interrupt)
  const finish = async (outcome: Outcome): Promise<void> => {
    const status = await report(outcome)
    await new Promise((flushed) => process.stderr.write('', flushed))
    if (received && status > 128) dieOf(received)
    else process.exit(status)
  }
  process.once('uncaughtException', (error) => finish({ error }))
  await finish(await dispatch(argv).catch((error: unknown) => ({ error })))
}

async function dispatch([name, ...rest]: string[]): Promise<Outcome> {
  if (name === undefined) {
    note(OVERVIEW)
    throw new Failure('INVALID_ARGUMENT', 'Name a command.')
  }
  if (['--version', '-V', 'version'].includes(name)) {
    const { version } = createRequire(import.meta.url)('../../package.json')
    return { text: version, json: { version } }
  }
  if (['--help', '-h', 'help'].includes(name)) return rest[0] ? dispatch([rest[0], '--help']) : { text: OVERVIEW }
  const command = await COMMANDS.get(name)?.()
  if (!command && name.startsWith('-')) {
    throw new Failure('INVALID_ARGUMENT', 'The command goes first, and its options after it. See "anywire --help".')
  }
  if (!command) throw unknownName('command', name, [...COMMANDS.keys()], 'anywire')
  if (rest.includes('--help') || rest.includes('-h')) return { text: commandHelp(command) }
  const argv = command.rewrite?.(rest) ?? rest
  json = argv.includes('--json')
  drains = command.drains === true
  return command.run(new Arguments(command, argv), interruption.signal)
}

/** Prints the result and the error, and returns the exit status. */
async function report(outcome: Outcome): Promise<number> {
  if (isBrokenPipe(outcome.error)) return 128 + (constants.signals.SIGPIPE ?? 13)
  const failure = outcome.error === undefined ? undefined : describeFailure(outcome.error)
  let status = failure?.exitCode ?? 0
  try {
    if (json && (outcome.json || failure)) await printJson({ ...outcome.json, ...(failure && { error: failure }) })
    else if (outcome.text !== undefined) await print(`${outcome.text}\n`)
  } catch (error) {
    if (!isBrokenPipe(error)) {
      complain(describeFailure(error))
      if (!outcome.irreversible) status ||= EXIT.file
    }
  }
  if (failure) complain(failure)
  return status
}

function complain({ code, message }: { code: string; message: string }): void {
  note(`${paint('red', `${code}:`, process.stderr)} ${message}`)
}

function interrupt(name: NodeJS.Signals): void {
  if (received) dieOf(name)
  received = name
  // The terminal has echoed "^C", perhaps after a progress bar.
  if (name === 'SIGINT' && process.stderr.isTTY) note('')
  if (!drains) setTimeout(dieOf, GRACE, name)
  interruption.abort(new Failure('INTERRUPTED', `Stopped by ${name}.`, 128 + constants.signals[name]))
}

/** A shell stops its loop or script only if the signal itself ended the program. */
function dieOf(name: NodeJS.Signals): void {
  process.removeAllListeners(name)
  process.kill(process.pid, name)
}
