import { ignore } from '../../errors.ts'
import { BODY_METHODS } from '../content.ts'

/**
 * Makes a Request whose body may be a stream. Firefox would turn a stream into the text "[object ReadableStream]", so
 * there a Response holds the body, and the Request's body methods are forwarded to it.
 */
export function createRequest(url: string, init: RequestInit & { body: ReadableStream | null }): Request {
  if ('body' in Request.prototype) return new Request(url, init)
  const headers = new Headers(init.headers)
  const lend = (holder: Response): Request => {
    const request = new Request(url, { ...init, body: holder.body && '' })
    // Reading the empty stand-in makes the platform's `fetch` refuse this Request, and not send it without its body.
    if (holder.body) request.text().catch(ignore)
    const methods = BODY_METHODS.map((name) => [name, { value: () => Reflect.get(holder, name).call(holder) }])
    const members = Object.create(Request.prototype, {
      ...Object.fromEntries(methods),
      body: { get: () => holder.body },
      bodyUsed: { get: () => holder.bodyUsed },
      clone: { value: () => lend(holder.clone()) },
    })
    return Object.setPrototypeOf(request, members)
  }
  return lend(new Response(init.body, { headers }))
}
