// Each SDK as its users call it, with nothing changed but `fetch` and the address of its service.
import { Octokit } from '@octokit/core'
import axios from 'axios'
import withCookies from 'fetch-cookie'
import { GraphQLClient } from 'graphql-request'
import ky from 'ky'
import { ofetch } from 'ofetch'
import OpenAI, { toFile } from 'openai'

const openai = (fetch, origin) => new OpenAI({ fetch, baseURL: `${origin}/v1`, apiKey: 'key', maxRetries: 0 })

export const calls = {
  async ky(fetch, origin) {
    const api = ky.create({ fetch, timeout: false, retry: { limit: 2, methods: ['post'], delay: () => 1 } })
    return {
      retried: await api.post(`${origin}/flaky?ky`, { json: { a: 1 } }).json(),
      large: await api.put(`${origin}/large`, { body: new Blob([new Uint8Array(1_500_000)]) }).json(),
    }
  },

  async ofetch(fetch, origin) {
    const api = ofetch.create({ baseURL: origin, timeout: 50_000 }, { fetch })
    return {
      posted: await api('/items', { method: 'POST', query: { a: 1 }, body: { b: 2 } }),
      retried: await api('/flaky?ofetch', { method: 'POST', retry: 2 }),
    }
  },

  async axios(fetch, origin) {
    const api = axios.create({ adapter: 'fetch', env: { fetch }, baseURL: origin, proxy: false })
    return {
      posted: (await api.post('/items', { a: 1 })).data,
      codes: [await api.get('/drop').catch(({ code }) => code), await api.get('/cut').catch(({ code }) => code)],
    }
  },

  'graphql-request': (fetch, origin) =>
    new GraphQLClient(`${origin}/graphql`, { fetch }).request('query Hi($name: String) { greeting(name: $name) }', {
      name: 'Ada',
    }),

  async 'an OpenAI stream'(fetch, origin) {
    const pieces = []
    for await (const { choices } of await openai(fetch, origin).chat.completions.create({
      model: 'm',
      messages: [],
      stream: true,
    })) {
      if (pieces.push(choices[0].delta.content) === 1) await (await fetch(`${origin}/go`)).text()
    }
    return pieces
  },

  'an OpenAI upload': async (fetch, origin) =>
    openai(fetch, origin).files.create({
      purpose: 'batch',
      file: await toFile(new Uint8Array(300_000), 'input.jsonl'),
    }),

  async octokit(fetch, origin) {
    const { request } = new Octokit({ baseUrl: origin, auth: 'secret', request: { fetch } })
    return {
      created: (await request('POST /repos/{owner}/{repo}/issues', { owner: 'octo', repo: 'cat', title: 'Hi' })).data,
      missing: await request('GET /repos/octo/missing').catch(({ status }) => status),
    }
  },

  'fetch-cookie': async (fetch, origin) => (await withCookies(fetch)(`${origin}/login`)).json(),
}
