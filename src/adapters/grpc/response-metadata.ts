// Connect replaces a server's status with an error of its own when anything about that status is untidy. gRPC's
// specification says to keep it, so the headers and trailers are put in order before Connect reads them.
import { Code } from '@connectrpc/connect'
import { findTrailerError } from '@connectrpc/connect/protocol-grpc'
import type { Field } from '../../core/http/fields.ts'
import { decodeUtf8, encodeLatin1 } from '../../core/io/bytes.ts'

export const GRPC_TYPE = 'application/grpc'

const STATUS = 'grpc-status'
const MESSAGE = 'grpc-message'
const ENCODING = 'grpc-encoding'
const DETAILS = 'grpc-status-details-bin'

/** Returns the HTTP status and the headers that Connect is to see. */
export function readHead(status: number, fields: Field[]): { status: number; header: Headers } {
  const header = new Headers()
  addMetadata(header, fields)
  // A failure that a server or proxy states in gRPC's own terms wins over the HTTP status, type and encoding around it.
  const failed = header.has(STATUS) && header.get(STATUS) !== '0'
  const hasParameters = /^application\/grpc(\+proto)?\s*;/i.test(header.get('content-type') ?? '')
  if (hasParameters || (failed && header.get('content-type') !== `${GRPC_TYPE}+proto`))
    header.set('content-type', GRPC_TYPE)
  if (failed && !/^(gzip|identity)$/.test(header.get(ENCODING) ?? '')) header.delete(ENCODING)
  return { status: failed ? 200 : status, header }
}

/** Adds a response's headers or trailers to `metadata`, with any status among them in a form that Connect reads. */
export function addMetadata(metadata: Headers, fields: Field[]): void {
  for (const [name, value] of fields) metadata.append(name, value)
  const status = metadata.get(STATUS)
  if (status === null) return
  const code = codeOf(status)
  // A status that is not a number is left for Connect, whose error quotes it.
  if (code === undefined) return
  metadata.set(STATUS, String(code))
  const message = metadata.get(MESSAGE)
  if (message !== null && !isWellEncoded(message)) metadata.set(MESSAGE, encodeURIComponent(decodeLeniently(message)))
  if (metadata.has(DETAILS) && !detailsAgree(metadata, code)) metadata.delete(DETAILS)
}

/** A proxy may have repeated the field. A code that is newer than Connect's list counts as `Unknown`. */
function codeOf(status: string): number | undefined {
  const [first = '', ...others] = status.split(', ')
  if (!/^\d+$/.test(first) || others.some((other) => other !== first)) return undefined
  const code = Number(first)
  return code === 0 || code in Code ? code : Code.Unknown
}

function isWellEncoded(message: string): boolean {
  try {
    decodeURIComponent(message)
    return !/[\x80-\xff]/.test(message)
  } catch {
    return false
  }
}

/** Undoes the escapes that are valid, keeps any other `%` as it is, and reads the bytes as UTF-8. */
function decodeLeniently(message: string): string {
  const bytes = message.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
  return decodeUtf8(encodeLatin1(bytes))
}

/** Connect takes the code from the details, so details that say OK would turn a failure into a success. */
function detailsAgree(metadata: Headers, code: number): boolean {
  try {
    return (findTrailerError(metadata)?.code ?? 0) === code
  } catch {
    return false
  }
}
