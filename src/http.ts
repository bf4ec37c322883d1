import { httpRuntime } from '#http-runtime'
import { runtime } from '#runtime'
import { type StandardFetch, standardFetch } from './adapters/fetch/standard-fetch.ts'
import { Client, type HttpClient } from './core/http/client/client.ts'
import type { ClientOptions, FetchInit } from './core/http/client/options.ts'
import { fetchScript } from './core/http/client/rehearsal.ts'
import type { HttpResponse } from './core/http/client/response.ts'
import type { Handler } from './core/http/server/handler.ts'
import type { ServerConnectionOptions } from './core/http/server/options.ts'
import { type HttpServer, type ServeOptions, serve as serveOver } from './core/http/server/serve.ts'
import { BaseServerConnection } from './core/http/server/server-connection.ts'
import type { Socket } from './core/io/socket.ts'
import { type WarmUpOptions, warmUp as warmUpWith } from './core/runtime/warm-up.ts'
import { createProxy } from './transports/proxy/proxy.ts'
import { parseProxyUrl } from './transports/proxy/url.ts'
import { asWorkersSocket } from './transports/workers/rehearsal.ts'

export type { StandardInit } from './adapters/fetch/arguments.ts'
export type { StandardFetch } from './adapters/fetch/standard-fetch.ts'
export type { HttpVersion } from './core/http/client/answer.ts'
export type { HttpClient } from './core/http/client/client.ts'
export type { ClientOptions, FetchInit, RequestOptions } from './core/http/client/options.ts'
export type { HttpResponse } from './core/http/client/response.ts'
export type { HttpTraceEvent } from './core/http/client/tracer.ts'
export type { Field, FieldsInit } from './core/http/fields.ts'
export type { Handler, RequestContext } from './core/http/server/handler.ts'
export type { ServerConnectionOptions } from './core/http/server/options.ts'
export type { HttpServer, ServeOptions } from './core/http/server/serve.ts'
export type { RespondOptions, ResponseWriter, ServerRequest, StreamingOptions } from './core/http/server/types.ts'
export type { WarmUpOptions } from './core/runtime/warm-up.ts'

let sharedClient: HttpClient | undefined

/**
 * The standard `fetch` over anywire's own sockets, so it takes `tls`, `proxy` and `transport`. Calls share a pool of
 * connections, except on Cloudflare Workers, where one request's socket cannot serve another.
 */
export function fetch(input: string | URL | Request, init?: FetchInit): Promise<HttpResponse> {
  sharedClient ??= createClient(httpRuntime.sharesSockets ? {} : { maxIdleConnections: 0 })
  return sharedClient.fetch(input, init)
}

/** A `fetch` with default options and its own connections. On Workers, make one for each request or Durable Object. */
export function createClient(options: ClientOptions = {}): HttpClient {
  return new Client({ runtime, http: httpRuntime, createProxy, parseProxyUrl }, options)
}

/**
 * A function to give to an SDK in place of the global `fetch`, with a client's options. It ignores options that it does
 * not know, and fails with the standard's TypeError, whose `cause` is the AnywireError. On Workers it keeps no
 * connections, so it can be made once at the top level.
 */
export function createFetch(options: ClientOptions = {}): StandardFetch {
  return standardFetch(createClient, options, httpRuntime)
}

/** Serves HTTP, or HTTPS with `tls`, on loopback unless `host` says otherwise. */
export function serve(options: ServeOptions, handler: Handler): Promise<HttpServer> {
  return serveOver(runtime, httpRuntime, options, handler)
}

/** The server's side of HTTP/1.1 on any Socket, which it then owns. Call `receiveHead()` until it gives `null`. */
export class ServerConnection extends BaseServerConnection {
  constructor(socket: Socket, options: ServerConnectionOptions = {}) {
    super(httpRuntime, socket, options)
  }
}

/**
 * For `await` at the top level of a Cloudflare Worker, where CPU time is not charged to a request. It runs a fetch in
 * memory, so that the first real one finds its code compiled, and it reads the `ca` and `identity` that it is given. It
 * does no I/O and changes nothing about what is trusted. It rejects only if an option is invalid.
 */
export function warmUp(options?: WarmUpOptions): Promise<void> {
  return warmUpWith(runtime, fetchScript({ http: httpRuntime, createProxy, parseProxyUrl }), asWorkersSocket, options)
}
