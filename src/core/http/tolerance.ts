// Every departure from the grammar that we read, and who reads it. docs/conformance.md has the same table for users.
import { AnywireError } from '../errors.ts'
import { remedy, say, type Wording } from '../wording.ts'
import { malformed } from './refusal.ts'

/** The kinds of reader, the strictest first. Each accepts all that the one before it accepts. */
const READERS = ['server', 'proxy handshake', 'client', 'lenient client'] as const
type ReaderKind = (typeof READERS)[number]

interface Rule {
  /** The first reader that takes it. */
  from: ReaderKind
  /** Another program might see the message end elsewhere, so nothing after it can be trusted (RFC 9112 §11.2). */
  endsConnection?: true
}

const UNTIDINESS = {
  // RFC 9112 §2.2 and §5.2 ask these two of a user agent.
  'LF ends a line of the head': { from: 'proxy handshake' },
  'folded line': { from: 'proxy handshake' },

  // Browsers take these, and there is only one way to read the body.
  'blanks before the status line': { from: 'client' },
  'loose status line': { from: 'client' },
  'space before a colon': { from: 'client' },
  'control character': { from: 'client' },
  'line that is no header': { from: 'client' },
  'loose chunk size line': { from: 'client' },
  'LF ends the lines of chunks': { from: 'client', endsConnection: true },
  'unknown content coding': { from: 'client' },
  'missing checksum': { from: 'client' },
  'blanks around an HTTP/2 value': { from: 'client' },

  // These can move the end of the body.
  'disguised framing header': { from: 'lenient client', endsConnection: true },
  'ambiguous framing headers': { from: 'lenient client', endsConnection: true },
  'ambiguous chunk line': { from: 'lenient client', endsConnection: true },

  // RFC 9113 §8.2.2 forbids these, because a proxy that passed them on in HTTP/1.1 could be misled. They are dropped.
  'HTTP/1.1 field in HTTP/2': { from: 'lenient client' },
} as const satisfies Record<string, Rule>

export type Untidiness = keyof typeof UNTIDINESS

/** Judges the untidiness of one exchange. */
export class Tolerance {
  /** Whether something was let through after which the connection must not be used again. */
  endsConnection = false
  readonly #reader: ReaderKind

  constructor(reader: ReaderKind) {
    this.#reader = reader
  }

  static ofClient(lenient: boolean): Tolerance {
    return new Tolerance(lenient ? 'lenient client' : 'client')
  }

  /** What to tell the caller when something is refused that `lenient` would let through. */
  get advice(): Wording | string {
    if (this.#reader !== 'client') return ''
    return say`If you trust this server, ${remedy('lenient', 'pass lenient: true', 'true')} to read it all the same.`
  }

  takes(untidiness: Untidiness): boolean {
    return READERS.indexOf(this.#reader) >= READERS.indexOf(UNTIDINESS[untidiness].from)
  }

  /** Lets `untidiness` through, or throws `fault`: an error, or what completes "The HTTP message is malformed: …". */
  meet(untidiness: Untidiness, fault: string | AnywireError): void {
    const rule: Rule = UNTIDINESS[untidiness]
    if (this.takes(untidiness)) {
      if (rule.endsConnection) this.endsConnection = true
      return
    }
    const error = typeof fault === 'string' ? malformed(fault) : fault
    if (this.#reader !== 'client') throw error
    throw new AnywireError(error.code, say`${error} ${this.advice}`)
  }
}
