import { createClient } from '../../http.ts'
import { ClientCertificate } from '../client-certificate.ts'
import { checkbox, exactText, group, input, row, select, textArea, textOf } from '../fields.ts'
import { count } from '../format.ts'
import { literal, Program, unlessEmpty } from '../program.ts'
import type { Settings } from '../settings.ts'
import { tlsCode, tlsFields, tlsOptions } from '../tls-fields.ts'
import type { Run, Tool } from '../tool.ts'
import { describeTls, type Outcome } from '../views.ts'
import { showBody } from './body.ts'
import { hopsView, toneOf } from './hops.ts'

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS']
const CREDENTIAL = /auth|cookie|token|secret|passw|credential|signature|key/i

export function httpTool(settings: Settings): Tool {
  const methods = METHODS.map((name) => [name, name] as const)
  return {
    id: 'http',
    label: 'HTTP',
    action: 'Fetch',
    busy: 'Fetching…',
    empty: { title: 'No request yet', text: 'Fetch a URL to see the request, each redirect and the response.' },
    fields: [
      group(
        'Request',
        input('URL', 'url', { required: true, inputmode: 'url', placeholder: 'https://example.com/' }),
        row(select('Method', 'method', methods), checkbox('Follow redirects', 'follow', true)),
        row(
          select('HTTP version', 'http2', [
            ['', '1.1'],
            ['offer', '2, or else 1.1'],
            ['only', '2 only'],
          ]),
          checkbox('Read ambiguous framing', 'lenient'),
        ),
        textArea('Headers', 'headers', { class: 'mono', placeholder: 'Accept: application/json' }),
        textArea('Body', 'body', { class: 'mono' }),
        ...tlsFields(settings),
      ),
    ],
    code: (form) => code(form, settings),
    run: (form, run) => request(form, settings, run),
  }
}

async function request(form: FormData, settings: Settings, { transport, signal, show }: Run): Promise<Outcome> {
  const headers = headersOf(form)
  const nameless = headers.findIndex(([name]) => name === '')
  if (nameless >= 0) throw new Error(`Header ${nameless + 1} has no name. Write each on its own line, as Name: value.`)
  const hops = hopsView(show)
  const certificate = new ClientCertificate()
  const tls = { ...(await tlsOptions(form, settings)), trace: certificate.trace }
  const client = createClient({ transport, tls, trace: hops.trace })
  try {
    const response = await client.fetch(urlOf(form), { ...initOf(form), headers, signal })
    await response.socket?.close()
    hops.offerHidden(response.rawHeaders)
    await showBody(response, show)
    return {
      tone: toneOf(response.status),
      title: `${response.status} ${response.statusText}`.trim(),
      facts: [
        ['Protocol', `HTTP/${response.httpVersion}`],
        ['Type', response.headers.get('content-type') ?? undefined],
        ['Followed', response.redirected ? count(hops.redirects(), 'redirect') : undefined],
        ['Connection', describeTls(response.tls)],
        certificate.fact(tls.identity !== undefined),
      ],
    }
  } finally {
    await client.close()
  }
}

function code(form: FormData, settings: Settings): string {
  const program = new Program().use("import { fetch } from 'anywire/http'")
  const headers = headersOf(form).map(([name, value]) => {
    const variable = `HEADER_${name.toUpperCase().replace(/\W/g, '_')}`
    return [name, CREDENTIAL.test(name) ? program.secret(variable) : value]
  })
  const url = urlOf(form)
  const target = /^[^/]*\/\/[^/?#]*@/.test(url) ? program.secret('URL_WITH_PASSWORD') : url
  const tls = unlessEmpty(tlsCode(form, settings, program))
  const init = unlessEmpty({ ...initOf(form), headers: unlessEmpty(headers), tls })
  return program.finish(
    `const response = await fetch(${literal(target)}${init ? `, ${literal(init)}` : ''})`,
    'console.log(response.status, await response.text())',
  )
}

/** As in an address bar, a URL without a scheme is taken for HTTPS. */
function urlOf(form: FormData): string {
  const url = textOf(form, 'url') ?? ''
  return url === '' || /^[a-z][a-z\d+.-]*:\/\//i.test(url) ? url : `https://${url}`
}

function initOf(form: FormData): {
  method?: string
  body?: string
  redirect?: 'manual'
  http2?: true | 'only'
  lenient?: true
} {
  const method = textOf(form, 'method') ?? 'GET'
  const body = exactText(form, 'body')
  return {
    ...(method !== 'GET' && { method }),
    ...(body && { body }),
    ...(textOf(form, 'http2') && { http2: form.get('http2') === 'only' ? 'only' : true }),
    ...(form.has('lenient') && { lenient: true }),
    ...(!form.has('follow') && { redirect: 'manual' }),
  }
}

/** A line with no colon gives an empty name. */
function headersOf(form: FormData): [string, string][] {
  const lines = textOf(form, 'headers')?.split(/\s*\n\s*/) ?? []
  return lines.map((line) => {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/s.exec(line) ?? []
    return [name.trim(), value.trim()]
  })
}
