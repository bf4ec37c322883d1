// Connect knows gRPC's messages, status and metadata. This carries them over our HTTP/2.
import type { Transport } from '@connectrpc/connect'
import type { UniversalClientRequest, UniversalClientResponse } from '@connectrpc/connect/protocol'
import { createTransport, validateTrailer } from '@connectrpc/connect/protocol-grpc'
import type { Answer } from '../../core/http/client/answer.ts'
import { Client } from '../../core/http/client/client.ts'
import type { Platform } from '../../core/http/client/route.ts'
import type { HttpRuntime } from '../../core/http/runtime.ts'
import { join } from '../../core/io/bytes.ts'
import { Closeable } from '../../core/io/socket.ts'
import { gzipCompression } from './gzip.ts'
import { type GrpcTransportOptions, grpcSettings } from './options.ts'
import { addMetadata, GRPC_TYPE, readHead } from './response-metadata.ts'
import { toConnectError } from './status.ts'

/** What `createClient` of `@connectrpc/connect` takes. */
export interface GrpcTransport extends Transport, AsyncDisposable {
  /** Closes the connection, now or when its calls have ended. An unused one never keeps a process alive. */
  close(): Promise<void>
}

const UNARY_DEADLINE = 300_000
/** The most that the eight digits of grpc-timeout can say in milliseconds, and the most that a timer can wait. */
const LONGEST_IN_MS = 99_999_999
const LONGEST_TIMER = 2_147_483_647

export class Http2GrpcTransport extends Closeable implements GrpcTransport {
  readonly unary: Transport['unary']
  readonly stream: Transport['stream']
  readonly #client: Client
  readonly #runtime: HttpRuntime

  constructor(platform: Platform, options: GrpcTransportOptions) {
    super()
    const { http, protocol, compress, defaultTimeoutMs } = grpcSettings(options, platform.http.sharesSockets)
    const gzip = gzipCompression(platform.http)
    const common = {
      ...protocol,
      useBinaryFormat: true,
      acceptCompression: [gzip],
      sendCompression: compress ? gzip : null,
    }
    const { unary } = createTransport({ ...common, httpClient: (request) => this.#send(request, true) })
    const { stream } = createTransport({ ...common, httpClient: (request) => this.#send(request, false) })
    this.#runtime = platform.http
    this.#client = new Client(platform, http)
    this.unary = (method, signal, timeoutMs, ...rest) =>
      unary(method, signal, deadlineOf(timeoutMs ?? defaultTimeoutMs ?? UNARY_DEADLINE), ...rest)
    this.stream = (method, signal, timeoutMs, ...rest) =>
      stream(method, signal, deadlineOf(timeoutMs ?? defaultTimeoutMs ?? 0), ...rest)
  }

  close(): Promise<void> {
    return this.#client.close()
  }

  async #send(request: UniversalClientRequest, unary: boolean): Promise<UniversalClientResponse> {
    const { url, method, header: headers, signal } = request
    // It means the same as Connect's `application/grpc+proto`, which some front ends answer with 404.
    if (headers.get('content-type') === `${GRPC_TYPE}+proto`) headers.set('content-type', GRPC_TYPE)
    const milliseconds = Number(/^(\d+)m$/.exec(headers.get('grpc-timeout') ?? '')?.[1])
    if (milliseconds > LONGEST_IN_MS) headers.set('grpc-timeout', `${Math.ceil(milliseconds / 1000)}S`)
    try {
      // A unary call's one message is gathered first, so that it leaves in the same write as the headers.
      const body = unary && request.body ? await collect(request.body) : request.body
      return await this.#client.request(url, { method, headers, body, signal, redirect: 'manual' }, ({ answer }) =>
        toResponse(unary ? answer : cancellingIfDropped(answer, this.#runtime)),
      )
    } catch (error) {
      throw toConnectError(error)
    }
  }
}

/** Connect needs a whole number, and takes 0 for no deadline. */
function deadlineOf(timeoutMs: number): number {
  return timeoutMs > LONGEST_TIMER ? 0 : Math.ceil(timeoutMs)
}

async function collect(chunks: AsyncIterable<Uint8Array>): Promise<Uint8Array> {
  const parts: Uint8Array[] = []
  for await (const chunk of chunks) parts.push(chunk)
  return join(parts)
}

/** Connect aborts the signal when a call ends, which frees its stream. It does not when the caller just stops reading. */
function cancellingIfDropped(answer: Answer, runtime: HttpRuntime): Answer {
  const { body, lifetime } = answer
  return body instanceof Uint8Array ? answer : { ...answer, body: lifetime.cancelIfDropped(body, runtime) }
}

function toResponse(answer: Answer): UniversalClientResponse {
  const { status, header } = readHead(answer.head.status, answer.head.fields)
  const trailer = new Headers()
  return { status, header, body: readBody(answer, header, trailer), trailer }
}

/** Connect looks at `trailer` as soon as the body ends, so it is filled in before that. */
async function* readBody({ body, trailers }: Answer, header: Headers, trailer: Headers): AsyncGenerator<Uint8Array> {
  try {
    if (body instanceof Uint8Array) yield body
    else for (let chunk = await body.read(); chunk; chunk = await body.read()) yield chunk
  } catch (error) {
    throw toConnectError(error)
  }
  addMetadata(trailer, trailers() ?? [])
  // If a stream's headers have a status, Connect would not look at the one in its trailers.
  if (header.has('grpc-status')) validateTrailer(trailer, header)
}
