# @package _global_
per_subject: true
