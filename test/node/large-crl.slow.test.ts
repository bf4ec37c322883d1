import { expect, test } from 'vitest'
import { crlStore, verifyChain } from '../../src/x509.ts'
import { pki } from '../peers/certificates.ts'
import { makeCrl } from '../peers/revocation.ts'

test('a CRL of 100,000 entries is parsed once, and revokes only what it lists', async () => {
  const { ca, intermediate, server, client } = await pki()
  const crl = await makeCrl(intermediate, { filler: 99_999, revoked: [client.cert] })
  const store = crlStore(crl)
  expect((await verifyChain(server.cert, { host: 'localhost', ca, crl })).checkedByCrl.length).toBe(1)
  await expect(verifyChain(client.cert, { purpose: 'client', ca, crl })).rejects.toMatchObject({ code: 'CERT_REVOKED' })
  expect(crlStore(crl)).toBe(store)
})
