// How a handler of `serve` takes its connection over for another protocol. A Response has no place for that.
import type { Socket } from '../../io/socket.ts'
import type { Field } from '../fields.ts'
import type { HttpVersion } from '../http1/head.ts'

/** A request that has an Upgrade header, for as long as its handler runs. */
export interface UpgradeOffer {
  readonly method: string
  readonly httpVersion: HttpVersion
  readonly fields: readonly Field[]
  /** Aborts when the server starts to close. */
  readonly shutdown: AbortSignal
  /** Set by whoever accepts the offer. It is run if the handler then returns a 101. */
  takeover?: Takeover
}

export interface Takeover {
  /** Speaks the new protocol, and settles when the socket has been closed. A rejection is a connection error. */
  run(socket: Socket): Promise<void>
  /** Says that `run` will not be called. */
  cancel(reason: unknown): void
}

const offers = /* @__PURE__ */ new WeakMap<Request, UpgradeOffer>()

export function upgradeOfferOf(request: Request): UpgradeOffer | undefined {
  return offers.get(request)
}

/** Makes `offer` known while `answer` runs. */
export async function whileOffered<T>(request: Request, offer: UpgradeOffer, answer: () => T | Promise<T>): Promise<T> {
  offers.set(request, offer)
  try {
    return await answer()
  } finally {
    offers.delete(request)
  }
}
