import { ignore, printable } from '../../core/errors.ts'
import { isObject } from '../../core/mime/checks.ts'
import { formatReply } from '../../core/smtp/dialogue/reply.ts'
import type { SmtpTraceEvent } from '../../core/smtp/trace.ts'
import type { Logger, TransportOptions } from './options.ts'

/** Writes one line. `tnx` says what it is about, as in nodemailer's entries. */
export type Log = (level: keyof Logger, tnx: string, text: string, fields?: object) => void

export function createLog({ logger, component = 'mail' }: TransportOptions): Log {
  return (level, tnx, text, fields) => {
    if (!logger) return
    const line = printable(text, 2000)
    try {
      // biome-ignore lint/suspicious/noConsole: `logger: true` asks for it
      if (logger === true) return console.log('%s', `[${new Date().toISOString()}] ${level.toUpperCase()} ${line}`)
      const write = logger[level] ?? logger.info ?? logger.debug
      // The line is the format string, and with no values after it, it is written as it is.
      if (write) Reflect.apply(write, logger, [{ component, tnx, ...fields }, line])
    } catch {
      // A broken logger must not change what becomes of a message.
    }
  }
}

/** What plugins find as `transporter.logger`. Each method takes an entry's fields, and then its text. */
export type PluginLogger = Record<keyof Logger, (...values: unknown[]) => void> & { level(): void }

export function pluginLogger(log: Log): PluginLogger {
  const at =
    (level: keyof Logger) =>
    (...values: unknown[]): void => {
      const fields = isObject(values[0]) ? values[0] : undefined
      const [text, ...rest] = values.slice(fields ? 1 : 0).map(String)
      log(
        level,
        'plugin',
        (text ?? '').replace(/%[sd]/g, (mark) => rest.shift() ?? mark),
        fields,
      )
    }
  const [trace, debug, info] = [at('trace'), at('debug'), at('info')]
  return { trace, debug, info, warn: at('warn'), error: at('error'), fatal: at('fatal'), level: ignore }
}

/** Logs a connection's life, and with `dialogue` its commands and replies too. */
export function logStep(log: Log, step: SmtpTraceEvent, dialogue: boolean): void {
  const fields = { sid: step.connection }
  if (step.type === 'connect') log('info', 'network', `Connected to ${step.destination}`, fields)
  else if (step.type === 'tls') log('info', 'network', `Secured with TLS ${step.info.version}`, fields)
  else if (step.type === 'close') log('info', 'network', 'Disconnected', fields)
  else if (!dialogue) return
  else if (step.type === 'command') log('debug', 'client', `C: ${step.line}`, fields)
  else if (step.type === 'reply') log('debug', 'server', `S: ${formatReply(step.reply)}`, fields)
  else if (step.type === 'content') log('debug', 'message', `C: (${step.bytes} bytes of the message)`, fields)
}
