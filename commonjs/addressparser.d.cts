import entry = require('../dist/nodemailer-lib-addressparser.js')

export = entry.default
