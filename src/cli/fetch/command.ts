import { isUtf8 } from 'node:buffer'
import { fstatSync } from 'node:fs'
import { type FetchInit, type Field, fetch, type HttpResponse, type HttpTraceEvent } from '../../http.ts'
import { type Arguments, type Command, JSON_OPTION, type Outcome, usage } from '../command.ts'
import { Failure } from '../failure.ts'
import { loadNetwork, NETWORK_ENVIRONMENT, NETWORK_OPTIONS, proxyUrl, summarizeTls } from '../network.ts'
import { asJsonText, fileOutput, type Output, standardOutput } from '../output.ts'
import { formatBytes, Progress } from '../progress.ts'
import { narrate, note, print, printable, warn } from '../terminal.ts'
import { HTTP_PASSWORD, REQUEST_OPTIONS, readRequest, readUrl, rewriteCurlJson } from './request.ts'

const OPTIONS = {
  ...REQUEST_OPTIONS,
  include: { short: 'i', help: 'Put the status line and headers before the body' },
  output: { short: 'o', value: 'FILE', help: 'Save the body. The file appears only once it is whole' },
  fail: { short: 'f', help: 'Print no body if the status is 400 or above' },
  silent: { short: 's', help: 'Show no progress' },
  http2: { help: 'Use HTTP/2 if the server offers it' },
  'http2-only': { help: 'Use nothing but HTTP/2, also for an http:// URL' },
  lenient: { help: 'Read a response whose framing is ambiguous, as curl does' },
  raw: { help: 'Ask for no compression, and undo none' },
  'allow-truncation': { help: 'Accept a body that ends with neither a length nor close_notify' },
  verbose: { short: 'v', help: 'Show each request and response head, with secrets hidden' },
  ...JSON_OPTION,
  ...NETWORK_OPTIONS,
}

type FetchArguments = Arguments<keyof typeof OPTIONS>

/** The most of a body that `--json` holds in memory. */
const JSON_BODY_LIMIT = 32 * 2 ** 20
const BINARY_TYPES = /^(image\/(?!svg)|audio\/|video\/|font\/|application\/(pdf|g?zip)\b)/i
const SAVE_IT = 'Save it with -o FILE, or pipe it to a program.'

export const fetchCommand: Command<keyof typeof OPTIONS> = {
  name: 'fetch',
  usage: 'URL [OPTIONS]',
  about: 'Makes an HTTP request, and prints the body. A status of 400 or above is a failure.',
  operand: 'URL',
  rewrite: rewriteCurlJson,
  options: OPTIONS,
  refused: {
    '--body': 'Use -d, or --data-json for JSON.',
    '--method': 'Use -X.',
    '--host': 'Put the host in the URL. --address dials another address for it.',
    '--cacert': 'Use --ca.',
    '--data-binary': 'Use -d, which sends a file as it is.',
    '--compressed': 'Leave it out: compression is on unless you pass --raw.',
    '--http2-prior-knowledge': 'Use --http2-only.',
    '--http1.1': 'Leave it out: that is the default.',
    '-S': 'Leave it out: errors are always shown.',
    '-O': 'Name the file with -o FILE.',
  },
  environment: {
    [HTTP_PASSWORD]: 'The password for -u, in place of a prompt',
    'https_proxy, http_proxy': "The default for --proxy, with all_proxy and no_proxy. --proxy '' is none",
    ...NETWORK_ENVIRONMENT,
  },
  examples: [
    'anywire fetch -i https://example.com/',
    'anywire fetch -L -o release.tar.gz https://example.com/latest',
    'anywire fetch -X PUT --data-json @item.json https://example.com/1',
    'anywire fetch --ca ca.pem --cert client.pem --key client.key https://api.internal/',
  ],
  async run(args, signal) {
    const url = readUrl(args.operand)
    const init = { ...(await readConnection(args, signal)), ...(await readRequest(args, url, signal)) }
    const path = args.text('output')
    // Opened first, so that a path that cannot be written costs no request.
    const file = path === undefined || path === '-' || path === '/dev/stdout' ? undefined : await fileOutput(path)
    try {
      const response = await fetch(url, init)
      return await (file ? save(response, file, args) : args.has('json') ? embed(response) : show(response, args))
    } finally {
      await file?.close()
    }
  },
}

async function readConnection(args: FetchArguments, signal: AbortSignal): Promise<FetchInit> {
  const { tls, transport, ...network } = await loadNetwork(args, signal)
  // Given the proxy's URL, the client can have it forward plain HTTP. Many proxies tunnel only to port 443.
  const ownTransport = args.has('bridge') || args.has('proxy-ca')
  const proxy = proxyUrl(args) ?? 'env'
  return {
    ...network,
    transport: ownTransport ? transport : undefined,
    proxy: ownTransport || proxy === '' ? false : proxy,
    tls: { ...tls, allowTruncation: args.has('allow-truncation') },
    http2: args.has('http2-only') ? 'only' : args.has('http2'),
    lenient: args.has('lenient'),
    decompress: !args.has('raw'),
    trace: args.has('verbose') ? showStep : undefined,
  }
}

async function show(response: HttpResponse, args: FetchArguments): Promise<Outcome> {
  const error = statusFailure(response)
  if (args.has('include') || args.has('head')) await print(formatHead(response))
  if (error && args.has('fail')) return { error }
  const type = response.headers.get('content-type') ?? ''
  if (process.stdout.isTTY && response.body && BINARY_TYPES.test(type)) {
    return { error: error ?? usage(`The body is binary (${type}), which would garble the terminal. ${SAVE_IT}`) }
  }
  const output = standardOutput(SAVE_IT, /;\s*charset="?([\w:.-]+)/i.exec(type)?.[1])
  // The next program in a pipeline may be writing to the terminal, so only a redirect to a file gets a bar.
  const wantsProgress = !args.has('silent') && fstatSync(1).isFile()
  await copy(response, output, wantsProgress).finally(() => output.close())
  if (isRedirect(response) && process.stderr.isTTY)
    warn(`The response is a redirect (${response.status}). -L follows it.`)
  return { error }
}

/** The body of an error or a redirect is not what was asked for, so it is never saved under the file's name. */
async function save(response: HttpResponse, file: Output, args: FetchArguments): Promise<Outcome> {
  const path = args.text('output')
  const json = describe(response)
  const advice = isRedirect(response) ? ' Pass -L to follow the redirect.' : ''
  if (!response.ok)
    return { json, error: new Failure('HTTP_STATUS', `${answered(response)} Nothing was saved.${advice}`) }
  if (args.has('include') || args.has('head')) await file.write(Buffer.from(formatHead(response)))
  const bytes = await copy(response, file, !args.has('silent'))
  if (process.stderr.isTTY && !args.has('silent')) note(`Saved ${formatBytes(bytes)} to ${printable(path ?? '')}`)
  return { json: { ...json, file: path, bytes } }
}

async function embed(response: HttpResponse): Promise<Outcome> {
  const chunks: Uint8Array[] = []
  let bytes = 0
  for await (const chunk of response.body ?? []) {
    bytes += chunk.length
    if (bytes > JSON_BODY_LIMIT)
      throw new Failure('LIMIT', 'The body is over 32 MiB, the limit for --json. Add -o FILE.')
    chunks.push(chunk)
  }
  const { text, encoding } = asJsonText(Buffer.concat(chunks))
  const json = { ...describe(response), bytes, bodyEncoding: encoding, body: text }
  return { json, error: statusFailure(response) }
}

/** Returns the number of bytes. */
async function copy(response: HttpResponse, output: Output, wantsProgress: boolean): Promise<number> {
  const total = Number(response.headers.get('content-length')) || undefined
  const start = performance.now()
  const status = (done: number): string => {
    const speed = formatBytes((done * 1000) / Math.max(performance.now() - start, 1))
    return `${formatBytes(done)}${total ? ` of ${formatBytes(total)}` : ''}, ${speed}/s`
  }
  const progress = new Progress(total, status, wantsProgress)
  let bytes = 0
  try {
    for await (const chunk of response.body ?? []) {
      await output.write(chunk)
      bytes += chunk.length
      progress.advance(chunk.length)
    }
    await output.finish()
    return bytes
  } finally {
    progress.clear()
  }
}

function describe({ url, status, statusText, httpVersion, redirected, rawHeaders, tls }: HttpResponse): object {
  return { url, status, statusText, httpVersion, redirected, headers: rawHeaders, tls }
}

function isRedirect({ status, headers }: HttpResponse): boolean {
  return status >= 300 && status < 400 && headers.has('location')
}

function statusFailure(response: HttpResponse): Failure | undefined {
  return response.status >= 400 ? new Failure('HTTP_STATUS', answered(response)) : undefined
}

function answered({ status, statusText }: HttpResponse): string {
  return `The server answered ${`${status} ${readable(statusText)}`.trim()}.`
}

function formatHead({ httpVersion, status, statusText, rawHeaders }: HttpResponse): string {
  const lines = headLines(`HTTP/${httpVersion} ${status} ${statusText}`, rawHeaders)
  return `${lines.map(printable).join('\r\n')}\r\n\r\n`
}

function headLines(first: string, fields: readonly Field[]): string[] {
  return [first, ...fields.map(([name, value]) => `${name}: ${value}`)].map(readable)
}

/** A head comes as one character for each byte, and those bytes are often UTF-8. */
function readable(text: string): string {
  const bytes = Buffer.from(text, 'latin1')
  return isUtf8(bytes) ? bytes.toString() : text
}

function showStep(event: HttpTraceEvent): void {
  if (event.type === 'connection') {
    narrate('*', `${event.reused ? 'Still connected' : 'Connected'}: ${event.tls ? summarizeTls(event.tls) : 'no TLS'}`)
  } else if (event.type === 'request') {
    for (const line of headLines(`${event.method} ${event.target} HTTP/${event.version ?? '1.1'}`, event.headers))
      narrate('>', line)
  } else if (event.type === 'response') {
    const first = `HTTP/${event.version} ${event.status} ${event.statusText}`
    for (const line of headLines(first, event.headers)) narrate('<', line)
  } else if (event.type === 'redirect') narrate('*', `Following the redirect to ${event.location}`)
}
