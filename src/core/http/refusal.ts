import { AnywireError, type ErrorCode } from '../errors.ts'

/** A fault in a peer's message. Both roles share the parser, so each fault carries the status that a server answers. */
export class Refusal extends AnywireError {
  readonly #status: number

  constructor(status: number, code: ErrorCode, message: string, cause?: unknown) {
    super(code, message, { cause })
    this.#status = status
  }

  /** The status that a server answers this error with, if it is one that the client caused. */
  static statusOf(error: unknown): number | undefined {
    return error instanceof Refusal ? error.#status : undefined
  }
}

/** The error for a message that breaks the grammar. `fault` completes "The HTTP message is malformed: …". */
export function malformed(fault: string, cause?: unknown): Refusal {
  return new Refusal(400, 'HTTP_PROTOCOL', `The HTTP message is malformed: ${fault}.`, cause)
}

/** The error for a message that stops short (RFC 9112 §8). */
export function cutShort(where: string, cause?: unknown): Refusal {
  return new Refusal(400, 'CLOSED', `The connection ended ${where}, so the HTTP message is incomplete.`, cause)
}
