import { once } from 'node:events'
import { rm, utimes, writeFile } from 'node:fs/promises'
import { createServer as createHttpServer, get } from 'node:http'
import { createSecureServer } from 'node:http2'
import { createServer as createHttpsServer } from 'node:https'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { createServer as createTlsServer } from 'node:tls'
import { afterAll, describe, expect, test } from 'vitest'
import { WebSocket } from 'ws'
import { start } from '../../scripts/web.ts'
import { serveWorkbench } from '../../src/cli/web/server.ts'
import { launchChromium } from '../launch/chromium.ts'
import { closing } from '../launch/closing.ts'
import { issue, pki } from '../peers/certificates.ts'
import { listenOnLoopback, scratchFolder } from '../peers/loopback.ts'
import { startOpensslServer } from '../peers/openssl.ts'
import { buildPfx } from '../peers/pkcs12.ts'
import { openTab, runCode, upload } from './workbench-page.ts'

const [browser, local] = await Promise.all([launchChromium(), start()])
const { files } = local
afterAll(() => Promise.all([browser.close(), local.close()]))

const localTab = (name, options) => openTab(browser, local.url, name, options)
const lastMail = () => local.inbox.messages.at(-1)
const MARKUP = '<img src=x onerror=alert(1)>'

/** A tab of the workbench as the command serves it, whose bridge reaches only `server`. */
async function tabFor(server, name) {
  const { port } = server.listen ? await closing(listenOnLoopback(server)) : server
  const workbench = await closing(serveWorkbench({ allow: [`localhost:${port}`] }, files))
  return { port, workbench, ...(await openTab(browser, workbench.url, name)) }
}

async function trust(tab, ca) {
  await tab.field('Trust').selectOption('file')
  await tab.field('CA file').setInputFiles(upload('ca.pem', ca))
}

describe('mail', () => {
  test("Send is in view on a laptop's screen, and a usual port follows the encryption", async () => {
    const tab = await localTab('Mail', { viewport: { width: 1280, height: 800 } })
    const { y, height } = await tab.button('Send').boundingBox()
    expect(y + height).toBeLessThanOrEqual(800)
    const portAfter = async (mode) => {
      await tab.field('Encryption').selectOption(mode)
      return tab.field('Port').inputValue()
    }
    expect(await portAfter('tls')).toBe(String(local.ports.inbox))
    await tab.fill({ Port: 587 })
    expect([await portAfter('tls'), await portAfter('starttls')]).toEqual(['465', '587'])
  })

  test('a message with an attachment arrives and is shown, and the code sends the same', async () => {
    const tab = await localTab('Mail')
    await tab.panel.getByText('Nothing sent yet').waitFor()
    const subject = `It's "Grüße" \\ \`\${1}\` ${MARKUP}`
    const bytes = Uint8Array.of(0, 255, 13, 10, 46)
    await tab.fill({ Subject: subject, Text: 'One\nTwo' })
    await tab.field('Attachments').setInputFiles(upload("Ada's 报告.bin", bytes))
    expect(await tab.press('Send')).toContain('Accepted for 1 recipient')
    const attachments = [{ filename: "Ada's 报告.bin", content: bytes.buffer }]
    const expected = { subject, text: expect.stringMatching(/^One\nTwo\n?$/), attachments }
    expect(lastMail()).toMatchObject(expected)
    expect(await tab.card('SMTP dialogue').innerText()).toMatch(
      /STARTTLS.*TLS 1\.3.*AUTH PLAIN \[hidden\].*250 2\.0\.0 Queued/s,
    )
    const received = await tab.card('As the inbox received it').innerText()
    expect(received).toContain(subject)
    expect(received).toContain("Ada's 报告.bin (application/octet-stream, 5 B)")

    const before = local.inbox.messages.length
    const given = { files: { "Ada's 报告.bin": bytes }, env: { SMTP_PASSWORD: 'correct horse' } }
    expect(await runCode(await tab.copyCode(), given)).toBe("[ 'grace@example.org' ] []\n")
    expect(local.inbox.messages).toHaveLength(before + 1)
    expect(lastMail()).toMatchObject(expected)
  })

  test('refusals show the reply, and the password is neither shown nor stored', async () => {
    const tab = await localTab('Mail')
    expect(await tab.press('One of two refused')).toMatch(/refused for 1.*unknown@example.org: 550 5.1.1 No such user/s)
    expect(await tab.press('Refused recipient')).toMatch(/^The server refused the mail.*No such user.*SMTP_REPLY/s)
    expect(await tab.card('As the inbox received it').count()).toBe(0)
    await tab.fill({ Password: 'my own secret' })
    expect(await tab.press('Send')).toMatch(/Code\s+SMTP_AUTH/)
    expect(await tab.card('SMTP dialogue').innerText()).toContain('535 5.7.8 Wrong user name or password')
    expect((await tab.page.content()) + tab.page.url()).not.toContain('own secret')
    expect(await tab.page.context().storageState({ indexedDB: true })).toEqual({ cookies: [], origins: [] })
    expect(await tab.page.evaluate('sessionStorage.length')).toBe(0)
  })

  test('a file that has changed on disk is named, and works once it is chosen again', async () => {
    const path = join((await closing(scratchFolder({ 'report.txt': 'first' }))).path, 'report.txt')
    const tab = await localTab('Mail')
    await tab.field('Attachments').setInputFiles(path)
    await writeFile(path, 'second')
    await utimes(path, 1, 1)
    expect(await tab.press('Send')).toMatch(/“report\.txt” has been changed.*Choose it again/)
    expect(await tab.card('SMTP dialogue').count()).toBe(0)
    await tab.field('Attachments').setInputFiles(path)
    expect(await tab.press('Send')).toMatch(/^Accepted/)
    expect(Buffer.from(lastMail().attachments[0].content).toString()).toMatch(/^second/)

    await tab.button('Clear Attachments').click()
    await tab.field('Trust').selectOption('file')
    await tab.field('CA file').setInputFiles(path)
    await rm(path)
    expect(await tab.press('Send')).toMatch(/“report\.txt” has been changed, moved or deleted/)
  })

  test('a double click or a held key sends one mail, even if the first has gone before the second comes', async () => {
    const tab = await localTab('Mail')
    const before = local.inbox.messages.length
    await tab.button('Text mail').dblclick()
    await tab.outcome()
    for (const label of ['Text mail', 'Send']) await tab.button(label).dispatchEvent('click', { detail: 2 })
    await tab.field('Subject').dispatchEvent('keydown', { key: 'Enter', ctrlKey: true, repeat: true })
    expect(await tab.outcome()).toMatch(/^Accepted/)
    expect(local.inbox.messages).toHaveLength(before + 1)
  })

  test('HTML mail keeps its styles, and runs and loads nothing', async () => {
    const remote = createHttpServer((_, response) => response.end())
    let connections = 0
    remote.on('connection', () => connections++)
    const url = `http://127.0.0.1:${(await closing(listenOnLoopback(remote))).port}/`
    const tab = await localTab('Mail')
    await tab.open('HTML and copies')
    const html = `<link rel="preconnect" href="${url}"><link rel="stylesheet" href="${url}"><iframe src="${url}"></iframe>
      <meta http-equiv="refresh" content="0; url=${url}"><img src="${url}">
      <p style="color: rgb(1, 2, 3); background: url(${url})">Hello</p><script>document.body.innerHTML = 'Ran'</script>`
    await tab.fill({ HTML: html })
    await tab.press('Send')
    const paragraph = tab.panel.frameLocator('iframe[sandbox]').getByText('Hello')
    expect(await paragraph.evaluate((node) => getComputedStyle(node).color)).toBe('rgb(1, 2, 3)')
    await tab.page.frames()[1].waitForLoadState('load')
    expect(connections).toBe(0)
  })

  test('the dialogue is live, a second press sends nothing, and Cancel hangs up', async () => {
    const sockets = []
    const silent = createServer((socket) => sockets.push(socket) && socket.resume().write(`220 ${MARKUP}\r\n`))
    const tab = await tabFor(silent, 'Mail')
    await tab.fill({ From: 'ada@example.com', To: 'grace@example.org', Host: 'localhost', Port: tab.port })
    await tab.button('Send').press('Enter')
    await tab.page.keyboard.press('Enter')
    await tab.card('SMTP dialogue').getByText('EHLO example.com').waitFor()
    expect(await tab.card('SMTP dialogue').innerText()).toContain(`220 ${MARKUP}`)
    expect(await tab.panel.getByRole('status').innerText()).toMatch(/^Sending…/)
    const closed = new Promise((resolve) => sockets[0].on('close', resolve))
    expect(await tab.press('Cancel')).toMatch(/^Cancelled/)
    await closed
    expect(sockets).toHaveLength(1)
  })
})

describe('TLS', () => {
  const ladder = async (tab) => (await tab.card('Handshake').locator('summary b').allInnerTexts()).join(' ')

  test('the ladder shows each kind of handshake, and its messages open to their fields', async () => {
    const tab = await localTab('TLS')
    expect(await tab.press('Run a local example')).toMatch(/^Connected with TLS 1\.3.*http\/1\.1/s)
    expect(await ladder(tab)).toMatch(/^ClientHello ServerHello EncryptedExtensions Certificate CertificateVerify Fin/)
    await tab.open('ClientHello')
    const hello = await tab.card('Handshake').getByRole('listitem').first().innerText()
    expect(hello).toMatch(/\d ms.*ClientHello\s+[\d,]+ B.*TLS_AES_128_GCM_SHA256.*serverName\s+localhost/s)
    expect(await tab.card('Certificate chain').innerText()).toMatch(/Verified.*CN=localhost.*Trusted root.*local root/s)
    expect(await tab.press('TLS 1.2')).toMatch(/^Connected with TLS 1\.2/)
    expect(await ladder(tab)).toContain('ServerKeyExchange ServerHelloDone ClientKeyExchange')
    expect(await tab.press('Hello retry')).toContain('secp384r1')
    expect(await ladder(tab)).toMatch(/^ClientHello HelloRetryRequest ClientHello ServerHello/)
  })

  test('a refused chain is shown with the reason', async () => {
    const tab = await localTab('TLS')
    const chain = () => tab.card('Certificate chain').innerText()
    expect(await tab.press('Expired')).toMatch(/Code\s+CERT_EXPIRED/)
    expect(await chain()).toMatch(/Refused.*has expired.*Expired 10 days ago/s)
    expect(await ladder(tab)).toMatch(/certificate_expired$/)
    expect(await tab.press('Wrong name')).toMatch(/Code\s+CERT_HOST_MISMATCH/)
    expect(await chain()).toMatch(/Refused.*other\.example/s)
    expect(await tab.press('Self-signed')).toMatch(/Code\s+CERT_UNTRUSTED/)
    expect(await tab.press('No common version')).toMatch(/Code\s+TLS_ALERT.*protocol_version/s)
    await tab.press('TLS 1.3')
    await tab.field('Trust').selectOption("Mozilla's roots")
    expect(await tab.press('Connect')).toMatch(/Code\s+CERT_UNTRUSTED/)
  })

  test('a refusal after the handshake is a failure, in the page and in its code', async () => {
    const { ca, client } = await pki()
    const stranger = await issue({ subject: 'CN=stranger' })
    const flags = ['-rev', '-Verify', '2', '-verify_return_error', '-CAfile', 'ca.pem']
    const tab = await tabFor(await closing(startOpensslServer(flags)), 'TLS')
    await tab.fill({ Host: 'localhost', Port: tab.port })
    await trust(tab, ca)
    const present = async ({ cert, key }) => {
      await tab.field('Client certificate').setInputFiles(upload('me.pem', cert + key))
      return { files: { 'ca.pem': ca, 'me.pem': cert + key } }
    }
    expect(await tab.press('Connect')).toMatch(/^The server refused.*“Client certificate”.*certificate_required/s)
    expect(await ladder(tab)).toMatch(/certificate_required$/)
    const strangers = await present(stranger)
    expect(await tab.press('Connect')).toMatch(/^The server refused.*TLS alert\s+unknown_ca/s)
    await expect(runCode(await tab.copyCode(), strangers)).rejects.toThrow('unknown_ca')
    const ours = await present(client)
    expect(await tab.press('Connect')).toMatch(/^Connected with TLS 1\.3.*Sent CN=test client/s)
    expect(await runCode(await tab.copyCode(), ours)).toContain('\n1.3 TLS_AES')
  })

  test('a server that hangs up on a client certificate without an alert is no success', async () => {
    const { ca, server } = await pki()
    const stranger = await issue({ subject: 'CN=stranger' })
    const tab = await tabFor(createTlsServer({ ...server, ca, requestCert: true }), 'TLS')
    await tab.fill({ Host: 'localhost', Port: tab.port })
    await trust(tab, ca)
    await tab.open('More TLS options')
    await tab.field('Client certificate').setInputFiles(upload('me.pem', stranger.cert + stranger.key))
    expect(await tab.press('Connect')).toMatch(/^The server hung up.*Sent CN=stranger/s)
  })

  test('the port follows "Start with", and advice names that list', async () => {
    const tab = await localTab('TLS')
    await tab.fill({ Port: local.ports.inbox })
    expect(await tab.press('Connect')).toContain('set “Start with” to “SMTP STARTTLS”')
    await tab.fill({ Port: 443 })
    await tab.field('Start with').selectOption('SMTP STARTTLS')
    expect(await tab.field('Port').inputValue()).toBe('587')
    await tab.field('Start with').selectOption('TLS')
    expect(await tab.field('Port').inputValue()).toBe('443')
  })

  test('the code makes the same handshake, directly and after STARTTLS', async () => {
    const tab = await localTab('TLS')
    expect(await tab.press('STARTTLS')).toMatch(/^Connected with TLS 1\.3/)
    expect(await runCode(await tab.copyCode())).toMatch(/^sent ClientHello\n.*\n1\.3 TLS_AES/s)
    await tab.press('TLS 1.3')
    await tab.open('More TLS options')
    await tab.field('Version').selectOption('1.2 only')
    await tab.field('Key exchange').selectOption('secp256r1')
    await tab.field('Also offer legacy cipher suites').check()
    const [suite] = /TLS_ECDHE\w+/.exec(await tab.press('Connect'))
    expect(await runCode(await tab.copyCode())).toContain(`\n1.2 ${suite} secp256r1\n`)
  })
})

describe('HTTP', () => {
  test('HTTP/2, a name check and a PFX file work, in the page and in its code', async () => {
    const { ca, root, client } = await pki()
    const { cert, key } = await issue({ issuer: root, names: [] })
    const server = createSecureServer(
      { cert, key, ca, requestCert: true, rejectUnauthorized: true },
      ({ socket }, response) => response.end(socket.getPeerCertificate().subject.CN),
    )
    const tab = await tabFor(server, 'HTTP')
    const certs = client.cert.match(/-----BEGIN.*?-----END CERTIFICATE-----\n/gs)
    const pfx = await buildPfx({ keys: [client.key], certs, password: '007000770000' })
    await tab.open('More TLS options')
    await tab.fill({ URL: `https://localhost:${tab.port}/`, 'Key passphrase': 'pw' })
    await tab.field('HTTP version').selectOption('offer')
    await trust(tab, ca)
    await tab.field('PFX file with both').setInputFiles(upload('me.pfx', pfx))
    expect(await tab.press('Fetch')).toMatch(/^The certificate is for another name.*set “Name check” to “Count the/s)
    await tab.field('Name check').selectOption('common-name')
    expect(await tab.press('Fetch')).toMatch(/^200.*HTTP\/2.*Sent CN=test client/s)
    const given = { files: { 'ca.pem': ca, 'me.pfx': pfx }, env: { KEY_PASSPHRASE: 'pw' } }
    expect(await runCode(await tab.copyCode(), given)).toBe('200 test client\n')
  })

  test('redirects and failures are listed hop by hop', async () => {
    const tab = await localTab('HTTP')
    expect(await tab.press('Redirects')).toMatch(/^200 OK.*2 redirects/s)
    expect(await tab.card('Requests').innerText()).toMatch(/\/old\s+301.*\/moved\s+302.*\/hello\s+200.*gzip/s)
    expect(await tab.card('Response body').innerText()).toContain('"hello": "anywire"')
    await tab.field('Follow redirects').uncheck()
    expect(await tab.press('Fetch')).toMatch(/^301 /)
    expect(await runCode(await tab.copyCode())).toBe('301 \n')
    await tab.fill({ URL: `https://localhost:${local.ports.modern}/hello` })
    await tab.field('HTTP version').selectOption('2 only')
    expect(await tab.press('Fetch')).toMatch(/^200.*HTTP\/2/s)
    expect(await tab.press('Not found')).toMatch(/^404 /)
    expect(await tab.press('Redirect loop')).toMatch(/^A limit was passed.*maxRedirects.*LIMIT/s)
    expect(await tab.press('Expired')).toMatch(/Code\s+CERT_EXPIRED/)
    await tab.fill({ Headers: 'Accept: */*\nno colon' })
    expect(await tab.press('Fetch')).toContain('Header 2 has no name')
  })

  test('a private CA, a client certificate and a credential work in the page and in the code', async () => {
    const { ca, server, client } = await pki()
    const mutual = createHttpsServer({ ...server, ca, requestCert: true }, async (request, response) => {
      const { CN } = request.socket.getPeerCertificate().subject
      response.end([request.method, CN, request.headers.authorization, await request.toArray()].join('|'))
    })
    const tab = await tabFor(mutual, 'HTTP')
    await tab.field('Method').selectOption('PUT')
    await tab.fill({ URL: `localhost:${tab.port}`, Headers: 'Authorization: Bearer hush', Body: 'data' })
    await tab.field('Trust').selectOption('A CA file…')
    expect(await tab.press('Fetch')).toContain('Choose a CA file')
    await tab.open('More TLS options')
    const given = { 'ca.pem': ca, 'client.pem': client.cert, 'client.key': client.key }
    const pickers = { 'CA file': 'ca.pem', 'Client certificate': 'client.pem', 'Client key': 'client.key' }
    for (const [label, name] of Object.entries(pickers)) await tab.field(label).setInputFiles(upload(name, given[name]))
    expect(await tab.press('Fetch')).toMatch(/^200 /)
    expect(await tab.card('Response body').innerText()).toContain('PUT|test client|Bearer hush|data')
    const code = await tab.copyCode()
    expect(code + (await tab.card('Requests').innerText())).not.toMatch(/hush|PRIVATE KEY/)
    const output = await runCode(code, { files: given, env: { HEADER_AUTHORIZATION: 'Bearer hush' } })
    expect(output).toBe('200 PUT|test client|Bearer hush|data\n')
    await expect(runCode(code, { files: given })).rejects.toThrow('Set the environment variable HEADER_AUTHORIZATION')
    await tab.button('Clear Client key').click()
    expect(await tab.copyCode()).not.toContain('client.key')
  })

  test("a server's markup stays text, bytes are shown in hexadecimal, and an endless body is cut", async () => {
    const server = createHttpServer(({ url }, response) => {
      if (url === '/bytes') return response.end(Uint8Array.of(0, 1, 0xfe))
      response.writeHead(200, MARKUP, { 'content-type': 'text/html', 'x-note': MARKUP })
      if (url === '/') response.end(`${MARKUP}\u202e`)
      else response.write('é'.repeat(200_000))
    })
    const tab = await tabFor(server, 'HTTP')
    const body = async (path) => {
      await tab.fill({ URL: `http://localhost:${tab.port}${path}` })
      await tab.press('Fetch')
      return tab.card('Response body').innerText()
    }
    expect(await body('/')).toContain(`${MARKUP}\\u202e`)
    expect(await tab.outcome()).toContain(`200 ${MARKUP}`)
    expect(await tab.card('Requests').innerText()).toContain(`x-note: ${MARKUP}`)
    expect(await tab.panel.locator('img').count()).toBe(0)
    expect(await body('/bytes')).toContain('0000  00 01 fe')
    expect(await body('/endless')).toContain('The first 250.0 kB')
  })

  test('a body is shown as it comes, and stays if it is cut or cancelled', async () => {
    let open
    const server = createHttpServer((_, response) => {
      open = response
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: one\n\n')
    })
    const tab = await tabFor(server, 'HTTP')
    const body = tab.card('Response body')
    await tab.fill({ URL: `http://localhost:${tab.port}/` })
    for (const [end, title] of [
      [() => open.socket.end(), /^The connection ended early/],
      [() => tab.button('Cancel').click(), /^Cancelled/],
    ]) {
      await tab.button('Fetch').click()
      await body.getByText('data: one').waitFor()
      open.write('data: two\n\n')
      await body.getByText('data: two').waitFor()
      expect(await body.innerText()).toContain('Arriving')
      await end()
      expect(await tab.outcome()).toMatch(title)
      expect(await body.innerText()).toMatch(/22 B\s+Incomplete.*data: one.*data: two/s)
    }
  })

  test('cookies, trailers and JSON in an unknown charset can be read', async () => {
    const server = createHttpServer((_, response) => {
      response.writeHead(200, {
        'content-type': 'application/json; charset=utf8mb4',
        'set-cookie': ['a=1', 'b=2'],
        'access-control-allow-credentials': 'true',
      })
      response.addTrailers({ 'server-timing': 'db;dur=53' })
      response.end('{"name":"Zoë"}')
    })
    const tab = await tabFor(server, 'HTTP')
    await tab.fill({ URL: `http://localhost:${tab.port}/` })
    await tab.press('Fetch')
    expect(await tab.card('Response body').innerText()).toMatch(/\{"name":"Zoë"\}.*server-timing\s+db;dur=53/s)
    expect(await tab.card('Requests').innerText()).toContain('set-cookie: [hidden]')
    await tab.button('Show hidden values').click()
    expect(await tab.card('Requests').innerText()).toMatch(/cookie: a=1.*cookie: b=2.*allow-credentials: true/s)
  })
})

describe('the page', () => {
  test("errors name the page's own controls, and unfold them", async () => {
    const ambiguous = 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n'
    const http = await tabFor(
      createServer((socket) => socket.resume().end(ambiguous)),
      'HTTP',
    )
    await http.fill({ URL: `http://localhost:${http.port}/` })
    expect(await http.press('Fetch')).toContain('tick “Read ambiguous framing”')
    await http.fill({ Body: 'data' })
    expect(await http.press('Fetch')).toContain('cannot have a body. Change “Method”.')

    const mail = await localTab('Mail')
    await mail.fill({ To: 'grace' })
    expect(await mail.press('Send')).toContain('“To” has "grace"')
    await mail.fill({ To: 'grace@example.org' })
    await mail.field('Encryption').selectOption('none')
    expect(await mail.press('Send')).toMatch(/“Encryption” set to “None, and no.*“STARTTLS, required/)
    await mail.field('Encryption').selectOption('starttls')
    await mail.field('Trust').selectOption('mozilla')
    expect(await mail.press('Send')).toContain('as the CA file under “Trust”')

    const tls = await localTab('TLS')
    expect(await tls.press('Wrong name')).toContain('set “Server name” to one')
    expect(await tls.field('Server name').isVisible()).toBe(true)
  })

  test('a refused destination gets a command that allows it, and a restart or a stop is named', async () => {
    const location = `https://localhost:${local.ports.modern}/`
    const tab = await tabFor(
      createHttpServer((_, response) => response.writeHead(302, { location }).end()),
      'HTTP',
    )
    await tab.fill({ URL: `http://localhost:${tab.port}/` })
    const command = `anywire web --allow localhost:${tab.port} --allow localhost:${local.ports.modern}\n`
    expect(await tab.press('Fetch')).toContain(command)

    await tab.workbench.close()
    expect(await tab.press('Fetch')).toMatch(/^The workbench has stopped/)
    const port = Number(new URL(tab.workbench.url).port)
    await closing(serveWorkbench({ allow: [`localhost:${tab.port}`], port }, files))
    const restarted = await tab.press('Fetch')
    expect(restarted).toContain('Open the new address')
    expect(restarted).not.toContain('--allow')
  })

  test('works by keyboard, and keeps its tab and theme over a reload', async () => {
    const { page } = await localTab('Mail', { colorScheme: 'dark' })
    const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor')
    const dark = await background()
    for (const key of ['ArrowLeft', 'ArrowLeft', 'Tab', 'Enter', 'Tab', 'Enter']) await page.keyboard.press(key)
    await page.getByRole('status').getByText('Connected with TLS 1.3').waitFor()
    await page.reload()
    await page.getByRole('tab', { name: 'TLS', selected: true }).waitFor()
    expect(await background()).not.toBe(dark)
  })

  test.each([
    ['Mail', 'HTML mail'],
    ['TLS', 'Hello retry'],
    ['HTTP', 'POST'],
  ])('%s fits a narrow screen', async (name, example) => {
    const tab = await localTab(name, { viewport: { width: 340, height: 640 } })
    await tab.press(example)
    expect(await tab.page.evaluate('document.documentElement.scrollWidth')).toBe(340)
    expect((await tab.panel.getByRole('status').boundingBox()).y).toBeLessThan(200)
  })

  test('says what to do when the address lacks its token', async () => {
    const page = await closing(browser.newPage())
    await page.goto(new URL(local.url).origin)
    expect(await page.getByRole('alert').innerText()).toContain('#token=')
    await page.goto(local.url)
    await page.getByRole('tab', { name: 'Mail' }).waitFor()
  })
})

describe('the server', () => {
  const { origin, host, port, hash } = new URL(local.url)
  const token = hash.replace('#token=', '')
  const right = { host, origin, authorization: `Bearer ${token}` }
  const wrongs = [
    { host: `other.example:${port}`, origin: `http://other.example:${port}` },
    { host: `other.example:${port}` },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    { authorization: '' },
    { authorization: `Bearer ${'0'.repeat(token.length)}` },
  ]
  const status = async (path, headers) => {
    const [response] = await once(get(origin, { path, headers, agent: false }), 'response')
    return response.resume().statusCode
  }
  const upgrade = (headers) =>
    new Promise((resolve) => {
      const socket = new WebSocket(`ws://${host}/bridge/`, { headers })
      socket.on('open', () => resolve('open') ?? socket.terminate()).on('error', ({ message }) => resolve(message))
    })

  test('the settings, the inbox and the bridge need the right Host, Origin and token', async () => {
    expect([await status('/settings', right), await status('/inbox/messages', right)]).toEqual([200, 200])
    expect(await upgrade(right)).toBe('open')
    for (const wrong of wrongs) {
      const headers = { ...right, ...wrong }
      expect([await status('/settings', headers), await status('/inbox/messages', headers)]).toEqual([403, 403])
      expect(await upgrade(headers)).toMatch(/40[13]$/)
    }
  })

  test('the page holds no token, has a strict policy, and is all that is served', async () => {
    const response = await fetch(origin)
    expect(await response.text()).not.toContain(token)
    const policy = response.headers.get('content-security-policy')
    expect(policy).toMatch(/^default-src 'none'.*frame-ancestors 'none'/)
    expect(policy).not.toMatch(/unsafe|\*/)
    for (const path of ['/../package.json', '/main.ts', '/mail/1']) expect(await status(path, right)).toBe(404)
  })

  test('bad options are errors that leave the port free, and closing frees it too', async () => {
    const code = (options) => serveWorkbench(options, files).catch((error) => error.code)
    expect(await code({ allow: [], port: Number(port) })).toBe('CONNECT_FAILED')
    expect(await code({ allow: [], port: Number.NaN })).toBe('INVALID_ARGUMENT')
    const first = await serveWorkbench({ allow: [] }, files)
    const freed = Number(new URL(first.url).port)
    await first.close()
    expect(await code({ allow: ['no port'], port: freed })).toBe('INVALID_ARGUMENT')
    const second = await closing(serveWorkbench({ allow: [], port: freed }, files))
    expect(second.url).not.toBe(first.url)
  })
})
