/** A negative reply. The step that finds the fault throws it, and the session sends it. */
export class Refusal extends Error {
  /** The reply with its code. It may also be `'cut'`, to break the connection, or `'silence'`, to never answer. */
  readonly reply: string
  /** Whether the connection ends after the reply. A 421 always ends it (RFC 5321 §3.8). */
  readonly closes: boolean

  constructor(reply: string, { closes = false } = {}) {
    super(reply)
    this.reply = reply
    this.closes = closes || reply.startsWith('421')
  }
}

/**
 * Reports a mistake of the client's that many servers let pass. A strict server throws the refusal. Any other notes its
 * text and returns, so the caller must be able to go on.
 */
export type OnMistake = (refusal: Refusal) => void
