// Libraries that take no `fetch`, as their users call them. Nothing here knows of anywire.
import * as https from 'node:https'
import { GetObjectCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3'
import axios from 'axios'
import got from 'got'
import nodeFetch from 'node-fetch'

function request(url, options, body?) {
  return new Promise((resolve, reject) => {
    const onResponse = (response) =>
      response.toArray().then((chunks) => resolve({ headers: response.headers, body: Buffer.concat(chunks) }), reject)
    https.request(url, options, onResponse).on('error', reject).end(body)
  })
}

export const calls = {
  async 'node:https'(origin) {
    const posted = await request(`${origin}/items`, { method: 'POST' }, '{"a":1}')
    const { headers, body } = await request(`${origin}/gzip`, {})
    return { posted: JSON.parse(posted.body), encoded: [headers['content-encoding'], body.toString('hex', 0, 2)] }
  },

  axios: async (origin) => ({
    posted: (await axios.post(`${origin}/items`, { a: 1 }, { proxy: false })).data,
    redirected: (await axios.get(`${origin}/login`, { proxy: false })).data.url,
  }),

  async got(origin) {
    const api = got.extend({ retry: { limit: 0 } })
    return {
      posted: await api.post(`${origin}/items`, { json: { a: 1 } }).json(),
      redirected: (await api(`${origin}/login`).json()).url,
      decoded: await api(`${origin}/gzip`).text(),
    }
  },

  'node-fetch': async (origin) => ({
    posted: await (await nodeFetch(`${origin}/items`, { method: 'POST', body: '{"a":1}' })).json(),
    decoded: await (await nodeFetch(`${origin}/gzip`)).text(),
  }),

  /** With an endpoint, a region, a mode and keys of its own, the client has nothing to look up. */
  async 'the AWS S3 client'(endpoint) {
    const credentials = { accessKeyId: 'test', secretAccessKey: 'test' }
    const settings = { region: 'us-east-1', defaultsMode: 'standard', forcePathStyle: true, maxAttempts: 1 }
    const s3 = new S3Client({ endpoint, credentials, ...settings })
    const object = { Bucket: 'bucket', Key: 'key' }
    await s3.send(new PutObjectCommand({ ...object, Body: 'x'.repeat(300_000) }))
    const { Body, Metadata } = await s3.send(new GetObjectCommand(object))
    return { length: (await Body.transformToString()).length, Metadata }
  },
}
