import type { Role } from '../record/channel.ts'
import type { Suite13 } from '../suites.ts'
import type { Handshake, VerifiedFinished } from './handshake.ts'
import { finishedData, KeyScheduleStage, trafficProtection } from './key-schedule13.ts'
import { Finished } from './messages.ts'
import type { PeerProof } from './peer-proof.ts'

/** What outlasts a TLS 1.3 handshake. */
export interface Secrets13 extends Record<Role, Uint8Array> {
  readonly suite: Suite13
  readonly exporter: Uint8Array
  readonly resumption: Uint8Array
}

type ApplicationSecrets = Omit<Secrets13, 'suite' | 'resumption'> & { readonly main: KeyScheduleStage }

export interface Agreement {
  suite: Suite13
  clientRandom: Uint8Array
  sharedSecret: Uint8Array
  preSharedKey: Uint8Array | undefined
}

/** Takes one side of a TLS 1.3 handshake through its changes of keys (RFC 9846 §2, §7.1). */
export class KeyChanges13 {
  readonly #peer: Handshake
  readonly #suite: Suite13
  readonly #clientRandom: Uint8Array
  readonly #handshake: Record<Role, Uint8Array>
  readonly #stage: KeyScheduleStage
  #application: ApplicationSecrets | undefined

  /** Starts protecting both directions. The transcript must end with ServerHello. */
  constructor(peer: Handshake, { suite, clientRandom, sharedSecret, preSharedKey }: Agreement) {
    this.#peer = peer
    this.#suite = suite
    this.#clientRandom = clientRandom
    const stage = KeyScheduleStage.early(suite.hash, preSharedKey).next(sharedSecret)
    const transcript = this.#transcriptHash()
    this.#handshake = {
      client: this.#logged('CLIENT_HANDSHAKE_TRAFFIC_SECRET', stage.derive('c hs traffic', transcript)),
      server: this.#logged('SERVER_HANDSHAKE_TRAFFIC_SECRET', stage.derive('s hs traffic', transcript)),
    }
    peer.protectWriting(trafficProtection(suite, this.#handshake[peer.channel.role]))
    peer.channel.protectReading(trafficProtection(suite, this.#handshake[peer.channel.peer]))
    this.#stage = stage
  }

  /** Sends our Finished, which ends a flight (§4.5.3). Whatever we write after it is under application keys. */
  async sendFinished(): Promise<void> {
    const peer = this.#peer
    const { role } = peer.channel
    peer.send(Finished, finishedData(this.#suite.hash, this.#handshake[role], this.#transcriptHash()))
    const secrets = this.#applicationSecrets()
    peer.protectWriting(trafficProtection(this.#suite, secrets[role]))
    // The secrets are logged only now, because `keyLog` may throw, and the alert for that must use the new keys.
    this.#logged('CLIENT_TRAFFIC_SECRET_0', secrets.client)
    this.#logged('SERVER_TRAFFIC_SECRET_0', secrets.server)
    this.#logged('EXPORTER_SECRET', secrets.exporter)
    await peer.flush()
  }

  /** Receives and checks the peer's Finished (§4.5.3). Nothing more may be read until `finish`. */
  async verifyFinished(): Promise<VerifiedFinished> {
    const { channel } = this.#peer
    const expected = finishedData(this.#suite.hash, this.#handshake[channel.peer], this.#transcriptHash())
    const verified = await this.#peer.expectFinished(expected)
    channel.expectEndOfKeys()
    this.#applicationSecrets()
    return verified
  }

  /**
   * Starts reading application data, and returns the secrets without which no socket can be made. The arguments are
   * there for the compiler: only the checks of the peer can produce them.
   */
  finish(_peer: PeerProof, _finished: VerifiedFinished): Secrets13 {
    const { channel } = this.#peer
    const { main, ...application } = this.#applicationSecrets()
    channel.dropsChangeCipherSpec = false
    channel.protectReading(trafficProtection(this.#suite, application[channel.peer]))
    return { ...application, suite: this.#suite, resumption: main.derive('res master', this.#transcriptHash()) }
  }

  /**
   * Derives the application secrets, once. They cover the transcript up to the server's Finished, so the first call
   * must come just after that message.
   */
  #applicationSecrets(): ApplicationSecrets {
    if (this.#application) return this.#application
    const main = this.#stage.next()
    const transcript = this.#transcriptHash()
    this.#application = {
      main,
      client: main.derive('c ap traffic', transcript),
      server: main.derive('s ap traffic', transcript),
      exporter: main.derive('exp master', transcript),
    }
    return this.#application
  }

  #transcriptHash(): Uint8Array {
    return this.#peer.transcript.digest(this.#suite.hash)
  }

  #logged(label: string, secret: Uint8Array): Uint8Array {
    this.#peer.logSecret(label, this.#clientRandom, secret)
    return secret
  }
}
