import { randomBytes } from 'node:crypto'
import { existsSync, statSync } from 'node:fs'
import { text } from 'node:stream/consumers'
import PostalMime from 'postal-mime'
import { describe, expect, test } from 'vitest'
import { closing } from '../../launch/closing.ts'
import { pki } from '../../peers/certificates.ts'
import { start as startInbox } from '../../peers/inbox.ts'
import { start as startProxy } from '../../peers/proxies.ts'
import { buildCommand, CONTROL, expectFailure, hasTerminal, httpsServer, workspace } from './command.ts'

buildCommand()

const PASSWORD = 'correct horse'
const MAIL = '--from ada@example.com --to grace@example.org'
const RAW = 'From: ada@example.com\nTo: grace@example.org\nSubject: Raw\n\n.dot\n'
const env = { ANYWIRE_SMTP_PASSWORD: PASSWORD }

async function setUp(options = {}, files = {}) {
  const inbox = closing(await startInbox(options))
  const send = `send --url ${options.secure ? 'smtps' : 'smtp'}://localhost:${inbox.port} --ca ca.pem`
  return { inbox, send, ...(await workspace(files)) }
}

describe('anywire send', () => {
  test.each([false, true])('logs in and delivers every part (implicit TLS: %s)', async (secure) => {
    const [small, large] = [randomBytes(100), randomBytes(1_500_000)]
    const { inbox, send, run } = await setUp({ secure }, { '年度.pdf': small, 'large.bin': large })
    const parts = '--bcc eve@example.org --html <b>Hi</b> --attach 年度.pdf -a ./large.bin -H X-Run:7 --text-file -'
    const result = await run([`${send} -u ada ${MAIL} ${parts} --json`, '--subject', '- Grüße -'], {
      env,
      input: 'Hé\n',
    })
    expect(result).toMatchObject({ status: 0, stderr: '' })
    const [{ raw, ...envelope }] = inbox.messages()
    expect(envelope).toMatchObject({ user: 'ada', secure: true, to: ['grace@example.org', 'eve@example.org'] })
    const mail = await PostalMime.parse(raw)
    expect([mail.subject, mail.text.trim(), mail.html.trim(), mail.bcc]).toEqual([
      '- Grüße -',
      'Hé',
      '<b>Hi</b>',
      undefined,
    ])
    expect(raw).toContain('X-Run: 7\r\n')
    expect(
      mail.attachments.map(({ filename, mimeType, content }) => [
        filename,
        mimeType,
        Buffer.from(content).toString('hex'),
      ]),
    ).toEqual([
      ['年度.pdf', 'application/pdf', small.toString('hex')],
      ['large.bin', 'application/octet-stream', large.toString('hex')],
    ])
    expect(result.json()).toMatchObject({
      accepted: envelope.to,
      rejected: [],
      messageId: mail.messageId,
      tls: { version: '1.3' },
    })
  })

  test('shows the dialogue with the password hidden, and warns of one in the URL', async () => {
    const { inbox, run } = await setUp()
    const url = `smtp://ada:correct%20horse@localhost:${inbox.port}`
    const { status, stderr } = await run(`send --url ${url} --ca ca.pem ${MAIL} --text Hi --auth plain -v`)
    expect(status).toBe(0)
    expect(stderr).toMatch(
      /^Warning: .*ANYWIRE_SMTP_PASSWORD.*> STARTTLS.*\* TLS 1\.3.*> AUTH PLAIN \[hidden\].*< 250 Queued/s,
    )
    expect(stderr).not.toMatch(new RegExp(`horse|${btoa(`\0ada\0${PASSWORD}`)}`))
    expect(await run('send --ca ca.pem --check', { env: { ANYWIRE_SMTP_URL: url } })).toMatchObject({
      stdout: expect.stringMatching(/Login +accepted/),
      stderr: '',
    })
    expect(inbox.messages()).toHaveLength(1)
  })

  test('logs in with a token, and tells a missing password from a wrong one', async () => {
    const { inbox, send, run } = await setUp()
    const line = `${send} -u ada ${MAIL} --text Hi`
    expectFailure(await run(line), 2, 'INVALID_ARGUMENT', /Set ANYWIRE_SMTP_PASSWORD/)
    expect(inbox.connections()).toBe(0)
    expectFailure(await run(line, { env: { ANYWIRE_SMTP_PASSWORD: 'wrong' } }), 8, 'SMTP_AUTH')
    expect((await run(line, { env: { ANYWIRE_SMTP_TOKEN: 'good-token' } })).status).toBe(0)
    expect(inbox.logins().at(-1)).toBe('XOAUTH2')
  })

  test('gets its own OAuth token by each grant, through the proxy too, and saves a new refresh token', async () => {
    const forms = []
    const endpoint = await httpsServer(async (request, response) => {
      const form = Object.fromEntries(new URLSearchParams(await text(request)))
      forms.push(form)
      const isWrong = form.client_secret === 'hunter2' || request.headers.authorization
      if (isWrong) return response.writeHead(401).end('{"error":"invalid_client"}')
      response.end(JSON.stringify({ access_token: 'good-token', refresh_token: 'second' }))
    })
    const { cert, key } = (await pki('RSA-2048')).client
    const robot = JSON.stringify({ client_email: 'robot@example.com', private_key: key }, null, 2)
    const files = { cert, key, token: '\ufefffirst\r\n', 'robot.json': Buffer.from(`\ufeff${robot}`, 'utf16le') }
    const { inbox, send, run, read, path } = await setUp({}, files)
    const proxy = closing(await startProxy('socks5'))
    const untrusted = `${send} -u ada --check --token-url ${endpoint}`
    const line = `${untrusted} --oauth-ca ca.pem`
    const secret = (ANYWIRE_OAUTH_SECRET) => ({ env: { ANYWIRE_OAUTH_SECRET } })
    for (const [flags, options] of [
      [`--client-id app --oauth microsoft365 --proxy ${proxy.url}`, secret('s')],
      ['--client-id app --oauth-cert cert --oauth-key key --scope smtp'],
      ['--client-id app --refresh-token-file token'],
      ['--service-account robot.json'],
    ]) {
      expect(await run(`${line} ${flags}`, options)).toMatchObject({ status: 0, stderr: '' })
    }
    expect(forms).toMatchObject([
      { grant_type: 'client_credentials', client_secret: 's', scope: 'https://outlook.office365.com/.default' },
      { client_assertion: expect.any(String), scope: 'smtp' },
      { refresh_token: 'first' },
      { assertion: expect.any(String) },
    ])
    expect([inbox.logins(), proxy.requests().length]).toEqual([Array(4).fill('XOAUTH2'), 2])
    expect([String(await read('token')), statSync(`${path}/token`).mode & 0o777]).toEqual(['second\n', 0o600])

    const advice = /^(?!.*hunter2).*Check --client-id and ANYWIRE_OAUTH_SECRET/
    expectFailure(await run(`${line} --client-id app`, secret('hunter2')), 8, 'SMTP_AUTH', advice)
    expectFailure(await run(`${untrusted} --client-id app`, secret('s')), 8, 'SMTP_AUTH', /as --oauth-ca/)
    expectFailure(await run(`${line} --client-id app`), 2, 'INVALID_ARGUMENT', /Set ANYWIRE_OAUTH_SECRET/)
    expectFailure(await run(`${line} --service-account cert`), 2, 'INVALID_ARGUMENT', /--service-account is not JSON/)
    expectFailure(await run(`${send} -u ada --check --tenant t`), 2, 'INVALID_ARGUMENT', /--tenant needs --oauth/)
  })

  test('takes --chunking and --connect-timeout', async () => {
    const { send, run } = await setUp({ onConnect() {} })
    expectFailure(await run(`${send} --check --chunking --connect-timeout 0.3`), 5, 'TIMEOUT', /300 ms/)
    expectFailure(await run(`${send} --check --connect-timeout soon`), 2, 'INVALID_ARGUMENT', /--connect-timeout must/)
  })

  test('uses plain text only when told to', async () => {
    const { inbox, send, run } = await setUp({ disabledCommands: ['STARTTLS'] })
    expectFailure(await run(`${send} ${MAIL} --text Hi`), 6, 'SMTP_INSECURE', /--encryption none/)
    expectFailure(await run(`${send} ${MAIL} --text Hi --encryption none`), 2, 'INVALID_ARGUMENT', /--ca cannot/)
    expect(inbox.messages()).toEqual([])
    expect((await run(`send --url smtp://localhost:${inbox.port} ${MAIL} --text Hi --encryption none`)).status).toBe(0)
  })

  test('says in its own terms how to mend an untrusted certificate or the wrong scheme', async () => {
    const { inbox, run } = await setUp()
    expectFailure(await run(`send --url smtp://localhost:${inbox.port} --check`), 7, 'CERT_UNTRUSTED', /as --ca/)
    expectFailure(await run(`send --url smtps://localhost:${inbox.port} --check`), 6, 'TLS_NOT_TLS', /use smtp:\/\//)
  })

  test.each([
    ['--to unknown@example.org', 9, 'SMTP_REPLY', 0],
    ['--to busy@example.org', 10, 'SMTP_REPLY', 0],
    ['--to grace@example.org,unknown@example.org', 12, 'SMTP_PARTIAL', 1],
    ['--to grace@example.org --cc unknown@example.org --require-all', 9, 'SMTP_REPLY', 0],
  ])('with %s exits %i', async (recipients, status, code, delivered) => {
    const { inbox, send, run } = await setUp()
    const result = await run(`${send} --from ada@example.com ${recipients} --text Hi --json`)
    expectFailure(result, status, code)
    const { rejected, error } = result.json()
    expect(rejected ?? error.rejected).toHaveLength(1)
    expect(inbox.messages()).toHaveLength(delivered)
  })

  test.each(['the server hangs up', 'Ctrl-C'])(
    'exits 13 if, after the whole message, there is no reply: %s',
    async (how) => {
      const arrived = Promise.withResolvers()
      const { inbox, send, start } = await setUp({ onData: (stream) => stream.resume().on('end', arrived.resolve) })
      const running = start(`${send} ${MAIL} --text Hi --json`)
      await arrived.promise
      if (how === 'Ctrl-C') running.child.kill('SIGINT')
      else inbox.close()
      const result = await running.exited
      expectFailure(result, 13, '\\w+', /may or may not be delivered/)
      expect(result.json().error.delivery).toBe('unknown')
    },
  )

  test.runIf(existsSync('/dev/full'))(
    'does not call a sent message a failure because its report cannot be written',
    async () => {
      const { send, shell } = await setUp()
      expectFailure(await shell(`${send} ${MAIL} --text Hi`, (line) => `${line} >/dev/full`), 0, 'FILE', /no space/)
    },
  )

  test('sends a raw message from standard input, through a proxy', async () => {
    const proxy = closing(await startProxy('http'))
    const { inbox, send, run } = await setUp()
    expect((await run(`${send} --raw - --proxy ${proxy.url}`, { input: RAW })).stdout).toMatch(
      /Accepted +grace@example.org/,
    )
    expect(inbox.messages()[0].raw).toBe(RAW.replaceAll('\n', '\r\n'))
    expect(proxy.requests()).toEqual([`localhost:${inbox.port}`])
  })

  test("escapes the server's replies", async () => {
    const hostile = '\x9b2J\u202e'
    const { send, run } = await setUp({
      banner: hostile,
      onRcptTo: ({ address }, _, done) => done(address.startsWith('eve') ? new Error(hostile) : null),
    })
    const { stdout, stderr } = await run(`${send} ${MAIL} --cc eve@example.org --text Hi -v`)
    expect(stdout).toContain('\\u202e')
    expect(stdout + stderr).not.toMatch(CONTROL)
  })

  test.each([
    ['--text Hi --attach gone.pdf', 3, 'FILE', /"gone.pdf" \(--attach\): no such file/],
    ['--text-file .', 3, 'FILE', /it is a folder/],
    ['--text ca.pem', 2, 'INVALID_ARGUMENT', /use --text-file/],
    ['--text-file - --html-file -', 2, 'INVALID_ARGUMENT', /both read standard input/],
    ['--subject Hi', 2, 'INVALID_ARGUMENT', /Give the body/],
    ['--raw ca.pem', 3, 'FILE', /line 1 is not a header/],
    ['--raw wide.eml', 3, 'FILE', /UTF-16/],
    ['--raw ca.pem --subject Hi', 2, 'INVALID_ARGUMENT', /cannot go with --subject/],
  ])('refuses %s before it connects', async (args, status, code, message) => {
    const { inbox, send, run } = await setUp({}, { 'wide.eml': Buffer.from(RAW, 'utf16le') })
    expectFailure(await run(`${send} ${MAIL} ${args}`, { input: 'Hi' }), status, code, message)
    expect(inbox.connections()).toBe(0)
  })
})

describe('a body file', () => {
  const TEXT = 'Café “5 €”'
  const utf16 = (text) => Buffer.from(text, 'utf16le')
  const WINDOWS_1252 = Buffer.from('Caf\xe9 \x935 \x80\x94', 'latin1')
  const compose = async (body, args) => (await workspace({ body })).run(`send ${MAIL} --dry-run ${args}`)

  test.each([
    ['UTF-8 with a mark', `\ufeff${TEXT}`, ''],
    ['UTF-16LE with a mark', utf16(`\ufeff${TEXT}`), ''],
    ['UTF-16BE with a mark', utf16(`\ufeff${TEXT}`).swap16(), '--charset windows-1252'],
    ['UTF-16LE with --charset', utf16(TEXT), '--charset utf-16le'],
    ['Windows-1252 with --charset', WINDOWS_1252, '--charset cp1252'],
  ])('in %s gives the right text', async (_, body, args) => {
    expect((await PostalMime.parse((await compose(body, `--text-file body ${args}`)).bytes)).text.trim()).toBe(TEXT)
  })

  test('in HTML is read as it declares, and then declares UTF-8', async () => {
    const { bytes } = await compose(
      Buffer.concat([Buffer.from('<meta charset="iso-8859-1">'), WINDOWS_1252]),
      '--html-file body',
    )
    expect((await PostalMime.parse(bytes)).html.trim()).toBe(`<meta charset="utf-8">${TEXT}`)
  })

  test.each([
    [/line 2 is not UTF-8.*--charset windows-1252/, Buffer.concat([Buffer.from('Hi\n'), WINDOWS_1252])],
    [/UTF-16LE with no byte-order mark/, utf16('Hello')],
    [/UTF-16BE with no byte-order mark/, utf16(TEXT).swap16()],
    [/not valid UTF-16LE/, utf16('\ufeffHello').subarray(0, -1)],
    [/UTF-32/, Buffer.from('fffe000041000000', 'hex')],
    [/line 2 has a zero byte/, 'Hello\nthere\0 it goes on\n'],
    [/nothing in/, '\ufeff'],
    [/binary/, Buffer.from('89504e470d0a1a0a0000000d', 'hex')],
  ])('that cannot be read gives %s', async (message, body) => {
    expectFailure(await compose(body, '--text-file body'), 3, 'FILE', message)
  })
})

describe('a raw message', () => {
  const message = (charset) => `From: ada@example.com\r\nContent-Type: text/plain; charset=${charset}\r\n\r\nCafé\r\n`
  const print = async (input, args = '') => (await workspace()).run(`send --dry-run --raw - ${args}`, { input })

  test('in UTF-16 becomes UTF-8, unless it declares something else', async () => {
    expect((await print(Buffer.from(`\ufeff${message('utf-8')}`, 'utf16le'))).stdout).toBe(message('utf-8'))
    expectFailure(await print(Buffer.from(`\ufeff${message('latin1')}`, 'utf16le')), 3, 'FILE', /UTF-16/)
  })

  test('in a legacy encoding keeps its bytes, with a warning unless it declares that', async () => {
    const [declared, undeclared] = ['"iso-8859-1"', '"UTF-8"'].map((charset) => Buffer.from(message(charset), 'latin1'))
    expect(await print(declared)).toMatchObject({ bytes: declared, stderr: '' })
    expect(await print(undeclared)).toMatchObject({
      bytes: undeclared,
      stderr: expect.stringMatching(/Line 4 .* not UTF-8/),
    })
    expect((await print(declared, '--json')).json()).toEqual({
      message: declared.toString('base64'),
      messageEncoding: 'base64',
    })
  })
})

describe.runIf(hasTerminal)('the password prompt', () => {
  test('does not echo, takes corrections, and works while standard input carries the message', async () => {
    const { inbox, send, onTerminal } = await setUp({}, { 'mail.eml': RAW })
    const running = onTerminal(`${send} -u ada --raw -`, {}, (line) => `${line} <mail.eml`)
    await running.waitFor(/password for ada at localhost: /)
    running.child.stdin.write('oops\x15correct horsx\x7fe\r')
    const { status, stdout } = await running.exited
    expect(status).toBe(0)
    expect(stdout).not.toMatch(/oops|hors/)
    expect(inbox.messages()).toMatchObject([{ user: 'ada' }])
  })

  test('ends at Ctrl-C, and gives the terminal its echo back', async () => {
    const { inbox, send, onTerminal } = await setUp()
    const running = onTerminal(`${send} -u ada --check`, {}, (line) => `${line}; echo "status $?"; stty -a`)
    await running.waitFor(/password for/)
    running.child.stdin.write('corr\x03')
    expect((await running.exited).stdout).toMatch(/status 130.*\secho\s/s)
    expect(inbox.connections()).toBe(0)
  })
})
