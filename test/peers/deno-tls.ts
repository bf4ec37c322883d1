// rustls, through Deno's own TLS: `deno run deno-tls.ts server|client PORT` in a folder with cert.pem, key.pem and ca.pem.
const [role, port] = [Deno.args[0], Number(Deno.args[1])]
const [cert, key, ca] = ['cert', 'key', 'ca'].map((name) => Deno.readTextFileSync(`${name}.pem`))

if (role === 'server') {
  const listener = Deno.listenTls({ hostname: '127.0.0.1', port, cert, key })
  console.log('ready')
  for await (const connection of listener) connection.readable.pipeTo(connection.writable).catch(() => {})
} else {
  const connection = await Deno.connectTls({ hostname: '127.0.0.1', port, caCerts: [ca], cert, key })
  await connection.write(new TextEncoder().encode('GET / HTTP/1.0\r\n\r\n'))
  await connection.readable.pipeTo(Deno.stdout.writable)
}
