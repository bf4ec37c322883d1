import { AnywireError, type ErrorCode } from '../errors.ts'
import { CloseCode } from './close-codes.ts'

/** A failure that the peer is told about in a Close frame (RFC 6455 §7.1.7). */
export class Violation extends AnywireError {
  /** The status code of that Close frame. */
  readonly closeCode: number

  constructor(closeCode: number, code: ErrorCode, message: string) {
    super(code, message)
    this.closeCode = closeCode
  }
}

/** The error for a peer that broke the protocol. `fault` completes "The WebSocket peer sent …". */
export function violation(fault: string, closeCode: number = CloseCode.protocolError): Violation {
  return new Violation(closeCode, 'WEBSOCKET_PROTOCOL', `The WebSocket peer sent ${fault}.`)
}
