import { AnywireError, ignore } from '../../../errors.ts'
import { EMPTY } from '../../../io/bytes.ts'
import { race } from '../../../io/deadline.ts'
import type { BodyWriter } from '../../body-writer.ts'
import type { Content } from '../../content.ts'
import { listOf } from '../../fields.ts'
import type { Settings } from '../options.ts'
import type { PreparedRequest } from '../request.ts'

/** How a version of HTTP frames a request. `add` is called at most once, and then `pump` is not. */
export type RequestWriter = Pick<BodyWriter, 'flush' | 'add' | 'pump' | 'end'>

/** The sending half of an exchange. */
export class Upload {
  /** `stopped` means that the server has not had the whole request, and never will. */
  state: 'running' | 'done' | 'stopped' = 'running'
  /**
   * Whether `run` has thrown, which a broken connection does not cause. A body that is piped from another request can
   * throw that request's error, which must not be taken for news about this one.
   */
  failed = false
  readonly #writer: RequestWriter
  readonly #request: PreparedRequest
  readonly #settings: Settings
  #content: Uint8Array | Content | undefined
  #decide: (send: boolean) => void = ignore
  #interrupt: (reason: unknown) => void = ignore

  constructor(writer: RequestWriter, request: PreparedRequest, settings: Settings) {
    this.#writer = writer
    this.#request = request
    this.#settings = settings
  }

  /** Sends the request. Once it has been stopped, it does not reject. */
  async run(): Promise<void> {
    const { fields, framing } = this.#request
    const writer = this.#writer
    try {
      if (framing !== 0 && listOf(fields, 'expect').includes('100-continue')) await this.#askPermission(writer)
      if (this.state === 'stopped') return
      const content = this.#open()
      if (content instanceof Uint8Array) writer.add(content)
      else await this.#stream(writer, content)
      await writer.end()
      if (this.state === 'running') this.state = 'done'
    } catch (error) {
      this.failed = this.state === 'running'
      if (this.failed) throw error
    }
  }

  /** Answers `Expect: 100-continue`, if the body is waiting for that. */
  permit(send: boolean): void {
    // The body is opened at once. If this is the final response, `fetch` is about to discard a stream that is still unopened.
    if (send && this.state === 'running') this.#open()
    this.#decide(send)
  }

  stop(reason?: unknown): void {
    if (this.state !== 'running') return
    this.state = 'stopped'
    const why = reason ?? new AnywireError('CLOSED', 'The server answered without waiting for the rest of the body.')
    this.#decide(false)
    this.#interrupt(why)
    if (!(this.#content instanceof Uint8Array)) this.#content?.cancel(why)
  }

  #open(): Uint8Array | Content {
    this.#content ??= this.#request.body?.open() ?? EMPTY
    return this.#content
  }

  /** RFC 9110 §10.1.1: an older server never says 100, so silence counts as consent. */
  async #askPermission(writer: RequestWriter): Promise<void> {
    const decision = new Promise<boolean>((resolve) => {
      this.#decide = resolve
    })
    await writer.flush()
    const timeout = this.#settings.continueTimeout
    if (!(await race(decision, { timeout }, 'waiting for 100 Continue', ignore).catch(() => true))) this.stop()
  }

  async #stream(writer: RequestWriter, content: Content): Promise<void> {
    // The head goes first, since a stream may have nothing to say until the server has spoken.
    if (this.#request.framing !== 0) await writer.flush()
    const wait = { timeout: this.#settings.timeout }
    const read = (): Promise<Uint8Array | null> => {
      // A cancelled stream reports a clean end, which must not reach the server as the end of the body.
      const reading = new Promise<Uint8Array | null>((resolve, reject) => {
        this.#interrupt = reject
        if (this.state === 'running') content.read().then(resolve, reject)
        else reject(new AnywireError('CLOSED', 'The upload was stopped.'))
      })
      return race(reading, wait, "waiting for the request body's stream", ignore)
    }
    await writer.pump({ read })
  }
}
