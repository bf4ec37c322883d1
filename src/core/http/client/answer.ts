import type { Socket } from '../../io/socket.ts'
import type { Content } from '../content.ts'
import type { Field } from '../fields.ts'
import type { Lifetime } from './exchange/lifetime.ts'

/** A later minor version of HTTP/1 is read as 1.1. Only a client ever meets `'2'`. */
export type HttpVersion = '1.0' | '1.1' | '2'

export interface AnswerHead {
  version: HttpVersion
  status: number
  /** Empty in HTTP/2. */
  statusText: string
  fields: Field[]
}

/** The answer to a request, once its head has come. */
export interface Answer {
  head: AnswerHead
  /** Bytes, if all of them came with the head. */
  body: Uint8Array | Content
  /** `undefined` until the body has been read. */
  trailers(): Field[] | undefined
  /** It may have ended already. */
  lifetime: Lifetime
  /** The connection, after a 101 or a successful CONNECT. */
  socket?: Socket & AsyncDisposable
}
