import type { TlsTraceEvent } from '../tls.ts'
import type { Fact } from './views.ts'

/** Learns from a handshake's trace whether the server asked for a client certificate, and which one it got. */
export class ClientCertificate {
  requested = false
  #subject: string | undefined

  readonly trace = (event: TlsTraceEvent): void => {
    if (event.type !== 'message') return
    // After a redirect there may be another handshake, and the last one counts.
    if (event.name === 'ClientHello') [this.requested, this.#subject] = [false, undefined]
    this.requested ||= event.name === 'CertificateRequest'
    if (event.direction === 'sent' && event.certificates) this.#subject = event.certificates[0]?.subject
  }

  /** Says nothing if the server did not ask for a certificate and the user gave none. */
  fact(wasGiven: boolean): Fact {
    const label = 'Client certificate'
    if (this.#subject !== undefined) return [label, `Sent ${this.#subject}`.trim()]
    if (this.requested) return [label, 'The server asked for one, and none was sent']
    return [label, wasGiven ? 'Not sent: the server did not ask for one' : undefined]
  }
}
