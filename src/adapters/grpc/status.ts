import { Code, ConnectError } from '@connectrpc/connect'
import { AnywireError, type ErrorCode } from '../../core/errors.ts'
import { Http2Code, Interruption } from '../../core/http/http2/errors.ts'

/** The status of a call that failed beneath gRPC. Its `cause` is the AnywireError. */
export function toConnectError(error: unknown): unknown {
  if (!(error instanceof AnywireError)) return error
  // The caller's own stream of messages has thrown, or one of them is too large.
  if (error.code === 'INVALID_ARGUMENT' && error.cause !== undefined) return error.cause
  return new ConnectError(describe(error), statusOf(error), undefined, undefined, error)
}

/** The HTTP client advises allowing HTTP/1.1 where a server lacks HTTP/2. gRPC cannot, so the server has to change. */
function describe({ message, mentions }: AnywireError): string {
  const advice = mentions.find(({ option }) => option === 'http2')
  if (!advice) return message
  const fix =
    'gRPC needs HTTP/2: turn it on in the server, or in the proxy in front of it, so that it offers "h2" by ALPN.'
  return message.slice(0, advice.start) + fix
}

/** As in gRPC's own implementations, a server that could not be reached, for whatever reason, is `Unavailable`. */
function statusOf(error: AnywireError): Code {
  if (error instanceof Interruption && error.by === 'RST_STREAM') {
    const byReset: Partial<Record<number, Code>> = {
      [Http2Code.REFUSED_STREAM]: Code.Unavailable,
      [Http2Code.CANCEL]: Code.Canceled,
      [Http2Code.ENHANCE_YOUR_CALM]: Code.ResourceExhausted,
      [Http2Code.INADEQUATE_SECURITY]: Code.PermissionDenied,
    }
    return byReset[error.http2Code ?? Http2Code.NO_ERROR] ?? Code.Internal
  }
  const byCode: Partial<Record<ErrorCode, Code>> = {
    INVALID_ARGUMENT: Code.Internal,
    KEY_INVALID: Code.Internal,
    HTTP_PROTOCOL: Code.Internal,
    LIMIT: Code.ResourceExhausted,
  }
  return byCode[error.code] ?? Code.Unavailable
}
