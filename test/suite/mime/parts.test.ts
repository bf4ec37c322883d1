import { toBase64 } from '../../../src/core/io/bytes.ts'
import { bytes, expectSameBytes, pattern, text } from '../data.ts'
import { describe, expect, fails, test } from '../harness.ts'
import { expectWellFormed, parsed, streamOf, typesOf, valuesOf, written } from './reading.ts'

const bodyOf = (raw) => raw.slice(raw.indexOf('\r\n\r\n') + 4)
const encodingsOf = (raw) => valuesOf(raw, 'Content-Transfer-Encoding')
const attached = async (attachment, options?) => written({ attachments: [attachment] }, options)
const firstAttachment = async (attachment) => (await parsed(await attached(attachment))).attachments[0]

/** The parts as nested lists, found by their boundaries. */
function outline(part) {
  const head = part.slice(0, part.indexOf('\r\n\r\n'))
  const [type] = typesOf(head)
  const boundary = /boundary="(.+)"/.exec(head)?.[1]
  return boundary ? [type, ...part.split(`\r\n--${boundary}`).slice(1, -1).map(outline)] : type
}

describe('the parts of a message', () => {
  const logo = { filename: 'logo.png', content: pattern(9), cid: 'logo' }
  const file = { filename: 'a.pdf', content: pattern(9) }
  const calendar = 'BEGIN:VCALENDAR\nMETHOD:REQUEST\nEND:VCALENDAR\n'

  test('nest no deeper than they must', async () => {
    const related = ['multipart/related', 'text/html', 'image/png']
    for (const [fields, expected] of [
      [{}, 'text/plain'],
      [{ text: 'a', html: '' }, 'text/plain'],
      [{ html: 'a' }, 'text/html'],
      [{ html: 'a', attachments: [logo] }, related],
      [{ text: 'a', attachments: [logo] }, ['multipart/mixed', 'text/plain', 'image/png']],
      [{ attachments: [file] }, ['multipart/mixed', 'application/pdf']],
      [
        { text: 'a', html: 'a', amp: 'a', alternatives: [{ contentType: 'text/markdown', content: 'a' }] },
        ['multipart/alternative', 'text/plain', 'text/x-amp-html', 'text/html', 'text/markdown'],
      ],
      [
        { text: 'a', html: 'a', attachments: [file, logo] },
        ['multipart/mixed', ['multipart/alternative', 'text/plain', related], 'application/pdf'],
      ],
    ]) {
      expect(outline(await written(fields))).toEqual(expected)
    }
  })

  test('an inline image has its Content-ID', async () => {
    const [image] = (await parsed(await written({ html: '<img src="cid:logo">', attachments: [logo] }))).attachments
    expect(image).toMatchObject({ contentId: '<logo>', disposition: 'inline', related: true })
  })

  test('an invitation with an attachment is text/calendar, with its method, in the alternative part', async () => {
    const raw = await written({ text: 'a', icalEvent: streamOf(calendar), attachments: [file] })
    const versions = ['multipart/alternative', 'text/plain', 'text/calendar']
    expect(outline(raw)).toEqual(['multipart/mixed', versions, 'application/pdf', 'application/ics'])
    expect(valuesOf(raw, 'Content-Type')).toContain('text/calendar; charset=utf-8; method=REQUEST')
    expect(text((await parsed(raw)).attachments.at(-1).content)).toBe(calendar)
    expect(outline(await written({ text: 'a', icalEvent: { content: calendar, filename: false } }))).toEqual(versions)
    await fails(written({ icalEvent: { content: calendar, method: 'cancel' } }), 'INVALID_ARGUMENT', /"REQUEST"/)
  })

  test("a calendar's METHOD line and its Content-Type agree, or it is refused (RFC 5545 §8.1)", async () => {
    const bare = 'BEGIN:VCALENDAR\r\nEND:VCALENDAR\r\n'
    const methods = async (fields) => {
      const raw = await written(fields)
      const type = valuesOf(raw, 'Content-Type').find((value) => value.startsWith('text/calendar'))
      const lines = (await parsed(raw)).attachments.map(({ content }) => /^METHOD\W+(\w+)/im.exec(text(content))?.[1])
      return [/method=(\w+)/.exec(type)?.[1], ...new Set(lines)]
    }
    const ics = (content, contentType?) => ({ attachments: [{ filename: 'meeting.ics', content, contentType }] })
    for (const fields of [
      ...[calendar, bytes(`\ufeff${calendar}`), new Blob([calendar]), streamOf(calendar)].map((content) =>
        ics(content),
      ),
      { alternatives: [{ contentType: 'text/calendar', content: calendar }] },
      { alternatives: [{ contentType: 'text/calendar; method=REQUEST', content: bare }] },
      { icalEvent: { content: bare, method: 'request' } },
    ])
      expect(await methods(fields)).toEqual(['REQUEST', 'REQUEST'])
    expect((await methods(ics('BEGIN:VCALENDAR\r\nmethod;x-a=b:Can\r\n cel\r\n')))[0]).toBe('CANCEL')
    expect(await methods(ics(bare))).toEqual([undefined, undefined])
    expect(await methods({ icalEvent: bare })).toEqual(['PUBLISH', 'PUBLISH'])
    expect((await methods(ics(calendar + calendar.replace('REQUEST', 'CANCEL'))))[0]).toBe(undefined)
    await fails(
      written(ics(calendar, 'text/calendar; method=CANCEL')),
      'INVALID_ARGUMENT',
      /attachments\[0\].*"REQUEST"/,
    )
    await fails(written(ics(bare, 'text/calendar; method=REQUEST')), 'INVALID_ARGUMENT', 'Add "METHOD:REQUEST"')
  })

  test('text that holds the boundaries of another message adds no part', async () => {
    const other = await written({ text: 'a', attachments: [file] })
    expect((await parsed(await written({ text: bodyOf(other), html: 'a' }))).attachments).toEqual([])
  })
})

describe('transfer encodings', () => {
  test('are the smallest that is safe', async () => {
    for (const [body, ascii, eightBit] of [
      ['x'.repeat(998), '7bit', '7bit'],
      ['x'.repeat(999), 'quoted-printable', 'quoted-printable'],
      ['A coffee at the café, as usual.', 'quoted-printable', '8bit'],
      ['年度报告', 'base64', '8bit'],
      ['年'.repeat(333), 'base64', 'base64'],
      ['Some text with a NUL \0 in it.', 'quoted-printable', 'quoted-printable'],
    ]) {
      expect(encodingsOf(await written({ text: body }))).toEqual([ascii])
      expect(encodingsOf(await written({ text: body }, { eightBit: true }))).toEqual([eightBit])
    }
  })

  test('a multipart that holds 8-bit text says so', async () => {
    expect(encodingsOf(await written({ text: 'é', html: 'a' }, { eightBit: true }))).toEqual(['8bit', '8bit', '7bit'])
  })

  test('one 5,000-byte line of HTML, or a much longer one, is cut into lines of 76', async () => {
    for (const count of [200, 12_000]) {
      const html = '<p class="a">é and b </p>'.repeat(count)
      const raw = await written({ html, textEncoding: 'quoted-printable' })
      expect(raw.split('\r\n').filter((line) => line.length > 76)).toEqual([])
      expect((await parsed(raw)).html.trimEnd() === html).toBe(true)
    }
  })

  test('bare LF and CR become CRLF, in every encoding', async () => {
    const message = { text: 'a\nb\rc\r\n\n.d \n' }
    expect(bodyOf(await written(message))).toBe('a\r\nb\r\nc\r\n\r\n.d \r\n')
    expect(bodyOf(await written({ ...message, textEncoding: 'quoted-printable' }))).toBe('a\r\nb\r\nc\r\n\r\n.d=20\r\n')
    expect(atob(bodyOf(await written({ ...message, textEncoding: 'base64' })))).toBe('a\r\nb\r\nc\r\n\r\n.d \r\n')
  })

  test('base64 agrees with btoa at every length, however the stream is cut', async () => {
    for (let length = 0; length < 180; length++) {
      const data = pattern(length)
      const cut = (length * 7) % 61
      const raw = await attached({
        content: streamOf(data.slice(0, cut), data.slice(cut, cut + 1), data.slice(cut + 1)),
      })
      const lines = toBase64(data).replace(/.{1,76}/g, '$&\r\n')
      expect(bodyOf(bodyOf(raw)).replace(/\r\n--.*--\r\n$/, '')).toBe(lines)
    }
  })

  test('quoted-printable escapes just the bytes that it must, wherever they fall', async () => {
    for (const gap of ['aaaa', 'aaaaa']) {
      const values = Array.from({ length: 256 }, (_, value) => value)
      const content = Uint8Array.from(values.flatMap((value) => [value, ...bytes(gap)]))
      const spelling = (value) =>
        value === 9 || (value >= 32 && value <= 126 && value !== 61)
          ? String.fromCharCode(value)
          : `=${value.toString(16).toUpperCase().padStart(2, '0')}`
      const raw = await attached({ content, contentTransferEncoding: 'quoted-printable' })
      expect(raw.replaceAll('=\r\n', '')).toContain(`\r\n${values.map((value) => spelling(value) + gap).join('')}\r\n`)
    }
  })

  test('can be forced, unless that would damage the content', async () => {
    const quoted = await attached({ content: 'a\nb\r\n=', contentTransferEncoding: 'quoted-printable' })
    expect(quoted).toContain('\r\n\r\na=0Ab\r\n=3D\r\n--')
    expect(await attached({ content: 'a\nb', contentTransferEncoding: '7bit' })).toContain('\r\n\r\na\r\nb\r\n--')
    await fails(attached({ content: 'é', contentTransferEncoding: '7bit' }), 'INVALID_ARGUMENT', /not ASCII/)
    await fails(attached({ content: '\0', contentTransferEncoding: '8bit' }), 'INVALID_ARGUMENT', /NUL/)
  })

  test('an attached message is never encoded: where it must be, it goes as a plain file', async () => {
    const inner = 'Subject: a\n\nsome text, é\n'
    const attachment = { filename: 'a.eml', content: inner }
    const wide = await attached(attachment, { eightBit: true })
    expect([typesOf(wide)[1], encodingsOf(wide)[1]]).toEqual(['message/rfc822', '8bit'])
    expectWellFormed(wide)
    const narrow = await firstAttachment(attachment)
    expect([narrow.mimeType, narrow.filename, text(narrow.content)]).toEqual([
      'application/octet-stream',
      'a.eml',
      inner,
    ])
  })
})

describe('attachments', () => {
  test('a name that is not ASCII is in RFC 2231 form, and an encoded-word on Content-Type', async () => {
    const raw = await attached({ filename: '年度报告.pdf', content: 'x' })
    expect(valuesOf(raw, 'Content-Disposition')).toEqual([
      "attachment; filename*=utf-8''%E5%B9%B4%E5%BA%A6%E6%8A%A5%E5%91%8A.pdf",
    ])
    expect(valuesOf(raw, 'Content-Type')[1]).toBe('application/pdf; name="=?UTF-8?B?5bm05bqm5oql5ZGKLnBkZg==?="')
  })

  test('a very long name is cut into pieces', async () => {
    for (const filename of ['年'.repeat(400), 'x'.repeat(2000)]) {
      expectWellFormed(await attached({ filename, content: 'x' }))
      expect((await firstAttachment({ filename, content: 'x' })).filename).toBe(filename)
    }
  })

  test('every kind of content arrives as the same bytes', async () => {
    const data = pattern(1000)
    const padded = Uint8Array.of(0, ...data, 0)
    const iterable = (async function* () {
      yield* [data.slice(0, 1), data.slice(1).buffer]
    })()
    for (const attachment of [
      ...[data, data.buffer, new DataView(padded.buffer, 1, 1000), new Blob([data]), streamOf(data), iterable].map(
        (content) => ({ content }),
      ),
      { content: toBase64(data).replace(/.{76}/g, '$&\n'), encoding: 'base64' },
      { content: toBase64(data).replace(/=/g, '').replace(/\+/g, '-').replace(/\//g, '_'), encoding: 'base64url' },
      { content: [...data].map((byte) => byte.toString(16).padStart(2, '0')).join(''), encoding: 'hex' },
      { content: String.fromCharCode(...data), encoding: 'binary' },
    ]) {
      expectSameBytes(new Uint8Array((await firstAttachment(attachment)).content), data)
    }
    for (const content of ['a\n😀\r', streamOf('a\n\ud83d', '\ude00\r')]) {
      expectSameBytes(new Uint8Array((await firstAttachment({ content })).content), bytes('a\n😀\r'))
    }
  })

  test('the type and the name follow from each other, or from a File', async () => {
    const content = pattern(3)
    for (const [attachment, expected] of [
      [{ filename: 'A.PDF', content }, 'application/pdf; name="A.PDF"'],
      [{ filename: 'a.xls', content }, 'application/vnd.ms-excel; name="a.xls"'],
      [{ filename: 'a.unknown', content }, 'application/octet-stream; name="a.unknown"'],
      [{ filename: 'a.csv', content: 'é' }, 'text/csv; charset=utf-8; name="a.csv"'],
      [
        { filename: 'a.csv', content, contentType: 'text/csv;charset=latin1' },
        'text/csv; charset=latin1; name="a.csv"',
      ],
      [{ contentType: 'image/png', content }, 'image/png; name="attachment-1.png"'],
      [{ filename: false, content }, 'application/octet-stream'],
      [new File([content], 'photo', { type: 'image/gif' }), 'image/gif; name="photo"'],
    ]) {
      expect(valuesOf(await attached(attachment), 'Content-Type')[1]).toBe(expected)
    }
  })

  test('what cannot be attached is an error that says what to do', async () => {
    for (const [attachment, message] of [
      [{ path: 'a.pdf' }, /never read: pass "content"/],
      [{ href: 'https://example.com/a.pdf' }, /never fetched: pass "content"/],
      ['a.pdf', /\{ filename, content \}/],
      [{ filename: 'a.pdf' }, /content of attachments\[0\]/],
      [{ content: Promise.resolve('a') }, /Await/],
      [{ content: 'data:image/png;base64,AA==', encoding: 'hex' }, /comma/],
      [{ content: 'abc', encoding: 'hex' }, /not valid hex/],
      [{ content: '年', encoding: 'latin1' }, /not valid latin1/],
      [{ content: 'a', contentType: 'pdf' }, /contentType/],
      [{ content: 'a', contentType: 'a/b; c="d' }, /contentType/],
      [{ content: 'é', contentType: 'text/plain; charset=iso-8859-1' }, /pass bytes/],
      [{ content: streamOf(1) }, /bytes or strings/],
    ]) {
      await fails(attached(attachment), 'INVALID_ARGUMENT', message)
    }
    await fails(written({ html: { path: 'a.html' } }), 'INVALID_ARGUMENT', /never read/)
  })

  test('a body in bytes is UTF-8, whatever mark an editor put on it, unless its type says otherwise', async () => {
    expect(bodyOf(await written({ text: bytes('\ufeffa') }))).toBe('a\r\n')
    const latin1 = Uint8Array.of(99, 97, 102, 0xe9)
    await fails(written({ text: latin1 }), 'INVALID_ARGUMENT', /not UTF-8/)
    const raw = await written({ text: { content: latin1, contentType: 'text/plain; charset=iso-8859-1' } })
    expect((await parsed(raw)).text.trim()).toBe('café')
    const wide = { content: Uint8Array.of(97, 0, 10, 0, 0x0a, 0x4e), contentType: 'text/plain; charset=utf-16le' }
    expect((await parsed(await written({ text: wide }))).text.trim()).toBe('a\n上')
  })
})
